//! Finds the structure of a list of tokens, by the grammar of POSIX.
//!
//! The lexer has bounded the nesting, and has decided which words are reserved ones.

use std::sync::Arc;

use super::lexer::{ParseError, unexpected};
use super::syntax::{
    Arm, Branch, Chain, Class, Command, Form, Item, List, Pipeline, Redirect, Word, as_name, class,
    lone,
};

type Parsed<T> = Result<T, ParseError>;

pub(super) enum Token {
    /// An operator or a reserved word, and its line.
    Sign(&'static str, usize),
    Word(Word),
    Redirect(Redirect),
}

/// The signs with which a compound command begins.
const OPENERS: [&str; 7] = ["{", "(", "if", "while", "until", "for", "case"];

pub(super) fn parse(mut tokens: Vec<Token>) -> Parsed<List> {
    tokens.reverse();
    let mut parser = Parser { rest: tokens };
    let list = parser.list()?;
    if parser.rest.is_empty() { Ok(list) } else { Err(parser.surprise()) }
}

struct Parser {
    /// The next token is the last.
    rest: Vec<Token>,
}

impl Parser {
    fn sign(&self) -> Option<&'static str> {
        match self.rest.last() {
            Some(Token::Sign(sign, _)) => Some(sign),
            _ => None,
        }
    }

    fn eat(&mut self, sign: &str) -> bool {
        self.rest.pop_if(|next| matches!(next, Token::Sign(it, _) if *it == sign)).is_some()
    }

    fn expect(&mut self, sign: &str) -> Parsed<()> {
        if self.eat(sign) { Ok(()) } else { Err(self.surprise()) }
    }

    fn surprise(&self) -> ParseError {
        unexpected(match self.rest.last() {
            Some(Token::Sign(sign, _)) => sign,
            Some(Token::Word(_)) => "word",
            Some(Token::Redirect(_)) => "redirection",
            None => "end of file",
        })
    }

    fn skip_newlines(&mut self) {
        while self.eat("\n") {}
    }

    fn next_word(&mut self) -> Option<Word> {
        match self.rest.pop_if(|next| matches!(next, Token::Word(_))) {
            Some(Token::Word(word)) => Some(word),
            _ => None,
        }
    }

    fn next_redirect(&mut self) -> Option<Redirect> {
        match self.rest.pop_if(|next| matches!(next, Token::Redirect(_))) {
            Some(Token::Redirect(redirect)) => Some(redirect),
            _ => None,
        }
    }

    fn word(&mut self) -> Parsed<Word> {
        self.next_word().ok_or_else(|| self.surprise())
    }

    fn is_at_command(&self) -> bool {
        !self.rest.is_empty() && self.sign().is_none_or(|it| it == "!" || OPENERS.contains(&it))
    }

    /// It may be empty, and ends before the first token that cannot go on with it.
    fn list(&mut self) -> Parsed<List> {
        let mut list = Vec::new();
        self.skip_newlines();
        while self.is_at_command() {
            let chain = Arc::new(self.chain()?);
            let is_background = self.eat("&");
            list.push(Item { chain, is_background });
            if !(is_background || self.eat(";") || self.eat("\n")) {
                break;
            }
            self.skip_newlines();
        }
        Ok(list)
    }

    fn commands(&mut self) -> Parsed<List> {
        Some(self.list()?).filter(|list| !list.is_empty()).ok_or_else(|| self.surprise())
    }

    fn commands_until(&mut self, closer: &str) -> Parsed<List> {
        let list = self.commands()?;
        self.expect(closer).map(|()| list)
    }

    fn chain(&mut self) -> Parsed<Chain> {
        let mut chain = vec![self.pipeline(None)?];
        while let Some(sign @ ("&&" | "||")) = self.sign() {
            self.rest.pop();
            self.skip_newlines();
            chain.push(self.pipeline(Some(sign == "&&"))?);
        }
        Ok(chain)
    }

    fn pipeline(&mut self, after_success: Option<bool>) -> Parsed<Pipeline> {
        let is_negated = self.eat("!");
        let mut commands = vec![Arc::new(self.command()?)];
        while self.eat("|") {
            self.skip_newlines();
            commands.push(Arc::new(self.command()?));
        }
        Ok(Pipeline { after_success, is_negated, commands })
    }

    fn command(&mut self) -> Parsed<Command> {
        match &self.rest[..] {
            [] | [.., Token::Sign(..)] => self.compound(),
            [.., Token::Sign("(", _), Token::Word(_)] => self.function(),
            _ => Ok(self.simple()),
        }
    }

    fn function(&mut self) -> Parsed<Command> {
        let name = name(&self.word()?, "function name")?;
        if class(name.as_bytes()) == Some(Class::Special) {
            return Err(ParseError::Syntax("Bad function name".into()));
        }
        self.expect("(")?;
        self.expect(")")?;
        self.skip_newlines();
        let body = Arc::new(self.compound()?);
        let line = body.line;
        Ok(Command { form: Form::Function { name, body }, redirects: Vec::new(), line })
    }

    fn simple(&mut self) -> Command {
        let (mut assignments, mut words, mut redirects) = (Vec::new(), Vec::new(), Vec::new());
        loop {
            redirects.extend(std::iter::from_fn(|| self.next_redirect()));
            match self.next_word() {
                Some(word) if words.is_empty() && word.assigns().is_some() => {
                    assignments.push(word)
                }
                Some(word) => words.push(word),
                None => break,
            }
        }
        let targets = redirects.iter().map(|redirect| &redirect.target);
        let line = assignments.iter().chain(&words).chain(targets).map(|word| word.line).min();
        Command { form: Form::Simple { assignments, words }, redirects, line: line.unwrap_or(1) }
    }

    fn compound(&mut self) -> Parsed<Command> {
        let is_opener = |it: &mut Token| matches!(it, Token::Sign(it, _) if OPENERS.contains(it));
        let Some(Token::Sign(opener, line)) = self.rest.pop_if(is_opener) else {
            return Err(self.surprise());
        };
        let form = match opener {
            "{" => Form::Group(self.commands_until("}")?),
            "(" => Form::Subshell(Arc::new(self.commands_until(")")?)),
            "if" => self.branches()?,
            "for" => self.for_loop()?,
            "case" => self.case()?,
            _ => Form::Loop {
                while_success: opener == "while",
                condition: self.commands_until("do")?,
                body: self.commands_until("done")?,
            },
        };
        let redirects: Vec<_> = std::iter::from_fn(|| self.next_redirect()).collect();
        // dash drops braces around a subshell, and lets their redirections replace its own.
        let form = subshell_within(&form).filter(|_| !redirects.is_empty()).unwrap_or(form);
        Ok(Command { form, redirects, line })
    }

    fn branches(&mut self) -> Parsed<Form> {
        let mut branches = Vec::new();
        while branches.is_empty() || self.eat("elif") {
            let condition = self.commands_until("then")?;
            branches.push(Branch { condition, body: self.commands()? });
        }
        let otherwise = if self.eat("else") { self.commands()? } else { Vec::new() };
        self.expect("fi").map(|()| Form::If { branches, otherwise })
    }

    fn for_loop(&mut self) -> Parsed<Form> {
        let name = name(&self.word()?, "for loop variable")?;
        self.skip_newlines();
        let words = self.eat("in").then(|| std::iter::from_fn(|| self.next_word()).collect());
        self.eat(";");
        self.skip_newlines();
        self.expect("do")?;
        Ok(Form::For { name, words, body: self.commands_until("done")? })
    }

    fn case(&mut self) -> Parsed<Form> {
        let (word, mut arms) = (self.word()?, Vec::new());
        self.skip_newlines();
        self.expect("in")?;
        self.skip_newlines();
        while !self.eat("esac") {
            self.eat("(");
            let mut patterns = vec![self.word()?];
            while self.eat("|") {
                patterns.push(self.word()?);
            }
            self.expect(")")?;
            arms.push(Arm { patterns, body: self.list()? });
            // The last arm needs no end of its own.
            if self.sign() != Some("esac") {
                self.expect(";;")?;
                self.skip_newlines();
            }
        }
        Ok(Form::Case { word, arms })
    }
}

fn subshell_within(braces: &Form) -> Option<Form> {
    let Form::Group(list) = braces else { return None };
    match lone(list)? {
        Command { form: Form::Subshell(list), .. } => Some(Form::Subshell(Arc::clone(list))),
        Command { form, redirects, .. } => subshell_within(form).filter(|_| redirects.is_empty()),
    }
}

fn name(word: &Word, role: &str) -> Parsed<Arc<str>> {
    let name = word.plain().and_then(as_name).map(Arc::from);
    name.ok_or_else(|| ParseError::Syntax(format!("Bad {role}")))
}
