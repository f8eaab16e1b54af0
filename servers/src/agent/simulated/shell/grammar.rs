//! Has brush-parser find the structure of a list of tokens, and puts the words back into it.

use std::collections::VecDeque;
use std::sync::Arc;

use brush_parser::{ParserOptions, Token, ast};

use super::lexer::{ParseError, unexpected};
use super::syntax::{
    Arm, Branch, Chain, Class, Command, Form, Item, List, Pipeline, Redirect, Word, as_name, class,
};

/// Begins a token that stands for a word or a redirection, before its index.
const STAND_IN: &str = "@";

type Parsed<T> = Result<T, ParseError>;

#[derive(Default)]
pub(super) struct Tokens {
    tokens: Vec<Token>,
    words: Vec<Word>,
    pub(super) redirects: Vec<Option<Redirect>>,
    /// The line on which each compound command begins, in the order of the source.
    pub(super) openings: VecDeque<usize>,
}

impl Tokens {
    pub(super) fn len(&self) -> usize {
        self.tokens.len()
    }

    pub(super) fn operator(&mut self, text: &str) {
        self.tokens.push(Token::Operator(text.into(), Default::default()));
    }

    pub(super) fn reserved(&mut self, text: &str) {
        self.tokens.push(Token::Word(text.into(), Default::default()));
    }

    pub(super) fn word(&mut self, word: Word) {
        self.reserved(&format!("{STAND_IN}{}", self.words.len()));
        self.words.push(word);
    }

    pub(super) fn redirect(&mut self, redirect: Redirect) {
        // To the grammar, every redirection is a `<` and a word.
        self.operator("<");
        self.reserved(&format!("{STAND_IN}{}", self.redirects.len()));
        self.redirects.push(Some(redirect));
    }

    pub(super) fn parse(mut self) -> Parsed<List> {
        let options = ParserOptions { posix_mode: true, sh_mode: true, ..Default::default() };
        let program = brush_parser::parse_tokens(&self.tokens, &options, &Default::default());
        let program = program.map_err(|error| match error {
            brush_parser::ParseError::ParsingNearToken(token) => match token.to_str() {
                text if text.starts_with(STAND_IN) => unexpected("word"),
                "<" => unexpected("redirection"),
                text => unexpected(text),
            },
            _ => unexpected("end of file"),
        })?;
        let items = program.complete_commands.into_iter().flat_map(|list| list.0).collect();
        self.list(ast::CompoundList(items))
    }

    fn take_word(&mut self, stand_in: &str) -> Parsed<Word> {
        let word = index(stand_in).and_then(|index| self.words.get_mut(index));
        word.map(std::mem::take).ok_or_else(|| unexpected(stand_in))
    }

    fn take_words(&mut self, stand_ins: Vec<ast::Word>) -> Parsed<Vec<Word>> {
        stand_ins.iter().map(|stand_in| self.take_word(&stand_in.value)).collect()
    }

    fn take_name(&mut self, stand_in: &str, role: &str) -> Parsed<Arc<str>> {
        let word = self.take_word(stand_in)?;
        let name = word.plain().and_then(as_name).map(Arc::from);
        name.ok_or_else(|| ParseError::Syntax(format!("Bad {role}")))
    }

    fn take_redirect(&mut self, redirect: ast::IoRedirect) -> Parsed<Redirect> {
        let ast::IoRedirect::File(_, _, ast::IoFileRedirectTarget::Filename(stand_in)) = redirect
        else {
            return Err(unexpected("redirection"));
        };
        let redirect =
            index(&stand_in.value).and_then(|index| self.redirects.get_mut(index)?.take());
        redirect.ok_or_else(|| unexpected("redirection"))
    }

    fn list(&mut self, list: ast::CompoundList) -> Parsed<List> {
        let item = |ast::CompoundListItem(chain, separator)| {
            let is_background = matches!(separator, ast::SeparatorOperator::Async);
            Ok(Item { chain: Arc::new(self.chain(chain)?), is_background })
        };
        list.0.into_iter().map(item).collect()
    }

    fn chain(&mut self, chain: ast::AndOrList) -> Parsed<Chain> {
        let rest = chain.additional.into_iter().map(|link| match link {
            ast::AndOr::And(pipeline) => (Some(true), pipeline),
            ast::AndOr::Or(pipeline) => (Some(false), pipeline),
        });
        let pipeline = |(after_success, pipeline): (_, ast::Pipeline)| {
            if pipeline.seq.is_empty() {
                return Err(unexpected("!"));
            }
            let commands =
                pipeline.seq.into_iter().map(|command| self.command(command).map(Arc::new));
            let commands = commands.collect::<Parsed<_>>()?;
            Ok(Pipeline { after_success, is_negated: pipeline.bang, commands })
        };
        [(None, chain.first)].into_iter().chain(rest).map(pipeline).collect()
    }

    fn command(&mut self, command: ast::Command) -> Parsed<Command> {
        match command {
            ast::Command::Simple(simple) => self.simple(simple),
            ast::Command::Compound(compound, redirects) => self.compound(compound, redirects),
            ast::Command::Function(function) => {
                let name = self.take_name(&function.fname.value, "function name")?;
                if class(name.as_bytes()) == Some(Class::Special) {
                    return Err(ParseError::Syntax("Bad function name".into()));
                }
                let ast::FunctionBody(compound, redirects) = function.body;
                let body = Arc::new(self.compound(compound, redirects)?);
                let line = body.line;
                Ok(Command { form: Form::Function { name, body }, redirects: Vec::new(), line })
            }
            ast::Command::ExtendedTest(_) => Err(unexpected("word")),
        }
    }

    fn simple(&mut self, simple: ast::SimpleCommand) -> Parsed<Command> {
        use ast::CommandPrefixOrSuffixItem as Element;
        let elements = (simple.prefix.into_iter().flat_map(|prefix| prefix.0))
            .chain(simple.word_or_name.map(Element::Word))
            .chain(simple.suffix.into_iter().flat_map(|suffix| suffix.0));
        let (mut assignments, mut words, mut redirects) = (Vec::new(), Vec::new(), Vec::new());
        for element in elements {
            match element {
                Element::IoRedirect(redirect) => redirects.push(self.take_redirect(redirect)?),
                Element::Word(stand_in) => match self.take_word(&stand_in.value)? {
                    word if words.is_empty() && word.assigns().is_some() => assignments.push(word),
                    word => words.push(word),
                },
                _ => return Err(unexpected("(")),
            }
        }
        let targets = redirects.iter().map(|redirect| &redirect.target);
        let line = assignments.iter().chain(&words).chain(targets).map(|word| word.line).min();
        Ok(Command {
            form: Form::Simple { assignments, words },
            redirects,
            line: line.unwrap_or(1),
        })
    }

    fn compound(
        &mut self,
        compound: ast::CompoundCommand,
        redirects: Option<ast::RedirectList>,
    ) -> Parsed<Command> {
        use ast::CompoundCommand as Compound;
        let line = self.openings.pop_front().unwrap_or(1);
        let while_success = matches!(compound, Compound::WhileClause(_));
        let form = match compound {
            Compound::BraceGroup(group) => Form::Group(self.list(group.list)?),
            Compound::Subshell(subshell) => Form::Subshell(Arc::new(self.list(subshell.list)?)),
            Compound::ForClause(clause) => Form::For {
                name: self.take_name(&clause.variable_name, "for loop variable")?,
                words: clause.values.map(|words| self.take_words(words)).transpose()?,
                body: self.list(clause.body.list)?,
            },
            Compound::CaseClause(clause) => self.case(clause)?,
            Compound::IfClause(clause) => self.branches(clause)?,
            Compound::WhileClause(clause) | Compound::UntilClause(clause) => {
                let ast::WhileOrUntilClauseCommand(condition, body, ..) = clause;
                let (condition, body) = (self.list(condition)?, self.list(body.list)?);
                Form::Loop { while_success, condition, body }
            }
            Compound::Arithmetic(_) | Compound::ArithmeticForClause(_) => {
                return Err(unexpected("("));
            }
        };
        let redirects = redirects.into_iter().flat_map(|list| list.0);
        let redirects = redirects.map(|redirect| self.take_redirect(redirect));
        Ok(Command { form, redirects: redirects.collect::<Parsed<_>>()?, line })
    }

    fn case(&mut self, clause: ast::CaseClauseCommand) -> Parsed<Form> {
        let mut arms = Vec::new();
        for arm in clause.cases {
            let body = arm.cmd.map(|list| self.list(list)).transpose()?;
            arms.push(Arm {
                patterns: self.take_words(arm.patterns)?,
                body: body.unwrap_or_default(),
            });
        }
        Ok(Form::Case { word: self.take_word(&clause.value.value)?, arms })
    }

    fn branch(&mut self, condition: ast::CompoundList, body: ast::CompoundList) -> Parsed<Branch> {
        Ok(Branch { condition: self.list(condition)?, body: self.list(body)? })
    }

    fn branches(&mut self, clause: ast::IfClauseCommand) -> Parsed<Form> {
        let mut branches = vec![self.branch(clause.condition, clause.then)?];
        let mut otherwise = Vec::new();
        for ast::ElseClause { condition, body } in clause.elses.into_iter().flatten() {
            match condition {
                Some(condition) => branches.push(self.branch(condition, body)?),
                None => otherwise = self.list(body)?,
            }
        }
        Ok(Form::If { branches, otherwise })
    }
}

fn index(stand_in: &str) -> Option<usize> {
    stand_in.strip_prefix(STAND_IN)?.parse().ok()
}
