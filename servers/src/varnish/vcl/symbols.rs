//! Names, which VCL compares without regard to case.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::language::{self, Methods, Type, Variable};
use super::lexer::{self, Kind};
use super::parser::Parser;
use super::vmod::{Function, Functions};
use super::{Environment, Parsed, Probe};

const ACTIONS: [&str; 9] =
    ["ban", "call", "hash_data", "if", "new", "return", "set", "synthetic", "unset"];

/// No name has more parts than `beresp.backend.name`.
const MOST_PARTS: usize = 3;

const LONGEST_HEADER_NAME: usize = 126;

/// An ACL, backend, probe, subroutine or object of the program.
#[derive(Clone, Debug)]
pub(super) struct Declared {
    pub(super) kind: Type,
    pub(super) defined: Option<usize>,
    pub(super) first_use: Option<usize>,
    /// An object's class, if its vmod is judged.
    pub(super) class: Option<Arc<Function>>,
    pub(super) has_via: bool,
    pub(super) probe: Option<Probe>,
}

impl Declared {
    pub(super) fn new(kind: Type) -> Self {
        Self { kind, defined: None, first_use: None, class: None, has_via: false, probe: None }
    }
}

#[derive(Clone, Debug)]
pub(super) enum Symbol {
    Keyword,
    Action(&'static str),
    Regsub,
    Truth,
    Default,
    Variable(Variable),
    /// As `req.http`.
    HeaderSet,
    Declared(String, Type),
    Label(String),
    Vmod,
    Function(Arc<Function>),
    /// Anything in a vmod that is not judged.
    Unjudged,
}

impl Symbol {
    /// Its kind, as messages name it.
    pub(super) fn noun(&self) -> String {
        match self {
            Self::Keyword => "reserved",
            Self::Action(_) => "action",
            Self::Function(class) if class.result == Type::Instance => "object",
            Self::Regsub | Self::Truth | Self::Default | Self::Function(_) | Self::Unjudged => {
                "func"
            }
            Self::Variable(_) => "var",
            Self::HeaderSet => "none",
            Self::Declared(_, kind) => return noun(*kind),
            Self::Label(_) => "vcl",
            Self::Vmod => "vmod",
        }
        .into()
    }
}

pub(super) fn noun(kind: Type) -> String {
    kind.to_string().to_ascii_lowercase()
}

pub(super) struct Import {
    /// The vmod's own name.
    pub(super) vmod: String,
    /// The token `import`.
    pub(super) keyword: usize,
    /// Whether its signatures are known.
    pub(super) is_judged: bool,
}

/// Keys are in lower case.
#[derive(Default)]
pub(super) struct Symbols {
    pub(super) declared: BTreeMap<String, Declared>,
    /// The index of each backend in the program's list. One that is `none` has none.
    pub(super) backends: BTreeMap<String, usize>,
    builtin_subs: &'static [String],
    /// By the name that the program gave each vmod.
    pub(super) imports: BTreeMap<String, Import>,
    /// Names met where nothing is judged, which therefore count as used.
    pub(super) mentioned: BTreeSet<String>,
    labels: BTreeMap<String, String>,
    /// Those of the imported vmods.
    pub(super) functions: Functions,
}

impl Symbols {
    pub(super) fn new(environment: &Environment) -> Self {
        let builtin_subs = language::builtin_subs(environment.release);
        let labels = environment
            .labels
            .iter()
            .filter(|name| !builtin_subs.contains(&name.to_ascii_lowercase()));
        let labels = labels.map(|name| (name.to_ascii_lowercase(), (*name).to_owned())).collect();
        Self { builtin_subs, labels, ..Self::default() }
    }

    pub(super) fn is_builtin_sub(&self, name: &str) -> bool {
        self.builtin_subs.iter().any(|known| known.eq_ignore_ascii_case(name))
    }
}

impl Parser<'_> {
    fn variable(&self, name: &str) -> Option<Symbol> {
        let fits = |variable: &&Variable| ["", self.version].contains(&variable.version);
        language::variants(self.environment.release, name)
            .iter()
            .find(fits)
            .copied()
            .map(Symbol::Variable)
    }

    fn resolve(&self, parts: &[String]) -> Option<Symbol> {
        let (last, owner) = parts.split_last()?;
        if let Some(Import { vmod, is_judged, .. }) = self.symbols.imports.get(&parts[0]) {
            return match parts.len() {
                1 => Some(Symbol::Vmod),
                2 if !is_judged => Some(Symbol::Unjudged),
                2 => {
                    let name = format!("{}.{last}", vmod.to_ascii_lowercase());
                    self.symbols.functions.get(&name).cloned().map(Symbol::Function)
                }
                _ => None,
            };
        }
        if owner.is_empty() {
            return self.resolve_word(last);
        }
        let name = parts.join(".");
        if owner == ["storage"]
            && self.environment.storages.iter().any(|s| s.eq_ignore_ascii_case(last))
        {
            let (set, unset) = Default::default();
            let storage =
                Variable { version: "", holds: Type::Stevedore, read: Methods::ALL, set, unset };
            return Some(Symbol::Variable(storage));
        }
        (self.variable(&name))
            .or_else(|| self.variable(&format!("{}.*", owner.join("."))))
            .or_else(|| self.variable(&format!("{name}.*")).map(|_| Symbol::HeaderSet))
    }

    fn resolve_word(&self, word: &str) -> Option<Symbol> {
        if let Some(declared) = self.symbols.declared.get(word) {
            return Some(Symbol::Declared(word.into(), declared.kind));
        }
        match word {
            "regsub" | "regsuball" => Some(Symbol::Regsub),
            "true" | "false" => Some(Symbol::Truth),
            "default" => Some(Symbol::Default),
            "now" | "req" | "bereq" | "resp" | "beresp" => self.variable(word),
            _ if self.environment.release.keywords.contains(&word) && self.version == "4.1" => {
                Some(Symbol::Keyword)
            }
            _ => (ACTIONS.into_iter().find(|action| *action == word).map(Symbol::Action))
                .or_else(|| self.symbols.labels.get(word).cloned().map(Symbol::Label)),
        }
    }

    /// Steps over a dotted name, and gives its first parts in lower case.
    fn take_path(&mut self) -> Parsed<Vec<String>> {
        let mut parts = vec![self.take(Kind::Name)?.to_ascii_lowercase()];
        while self.text() == "." {
            let part = match self.kind_at(self.at + 1) {
                Kind::Name => self.text_at(self.at + 1),
                Kind::Text if matches!(self.resolve(&parts), Some(Symbol::HeaderSet)) => {
                    if self.version == "4.0" {
                        return self.fail_at(
                            self.at + 1,
                            "Quoted headers are available for VCL >= 4.1.\nAt:",
                        );
                    }
                    lexer::unquoted(self.text_at(self.at + 1))
                }
                _ => break,
            };
            if parts.len() == 2 && parts[1] == "http" {
                check_header_name(part)?;
            }
            if parts.len() <= MOST_PARTS {
                parts.push(part.to_ascii_lowercase());
            }
            self.at += 2;
        }
        Ok(parts)
    }

    /// Takes the longest known start of the name that comes next. Without one, it takes nothing.
    pub(super) fn take_known_start(&mut self) -> Parsed<Option<Symbol>> {
        let start = self.at;
        let parts = self.take_path()?;
        let known =
            (1..=parts.len()).rev().find_map(|count| Some((count, self.resolve(&parts[..count])?)));
        let known = known
            .filter(|(count, symbol)| *count == parts.len() || !matches!(symbol, Symbol::Vmod));
        // Each part is one token, with a dot between two parts.
        self.at = known.as_ref().map_or(start, |(count, _)| start + 2 * count - 1);
        Ok(known.map(|(_, symbol)| symbol))
    }

    /// Takes the whole name that comes next, which must be known.
    pub(super) fn take_symbol(&mut self) -> Parsed<Symbol> {
        let start = self.at;
        let parts = self.take_path()?;
        if let Some(symbol) = self.resolve(&parts) {
            return Ok(symbol);
        }
        let name = parts.join(".");
        let hint = match language::variants(self.environment.release, &name)
            .first()
            .map(|variable| variable.version)
        {
            Some("4.0") => " (Only available when VCL syntax <= 4.0)",
            Some(_) => " (Only available when 4.1 <= VCL syntax)",
            None if self.environment.release.keywords.contains(&name.as_str()) => {
                " (Only available when 4.1 <= VCL syntax)"
            }
            None => "",
        };
        self.fail_unknown(start, hint)
    }

    pub(super) fn fail_unknown<T>(&self, start: usize, hint: &str) -> Parsed<T> {
        self.fail_since(
            start,
            format!("Symbol not found: '{}'{hint}\nAt: ", self.text_since(start)),
        )
    }

    /// Refuses the symbol that was just taken, from `start`.
    pub(super) fn fail_kind<T>(&self, start: usize, symbol: &Symbol, wanted: &str) -> Parsed<T> {
        let (name, place) = (self.text_since(start), self.stretch(start, self.at));
        let why = format!(
            "Symbol '{name}' has wrong type ({}), expected {wanted}:\nAt: {place}",
            symbol.noun()
        );
        let first_use = match symbol {
            Symbol::Declared(key, _) => self.symbols.declared[key].first_use,
            _ => None,
        };
        match (self.definition(start, symbol), first_use) {
            (Some(place), _) => self.fail_at(place, why + "Symbol was defined here: "),
            (_, Some(place)) => self.fail_at(place, why + "Symbol was declared here: "),
            _ => Err((why + "Symbol was builtin\n").into()),
        }
    }

    /// Where the program defined the symbol that stands at `start`.
    pub(super) fn definition(&self, start: usize, symbol: &Symbol) -> Option<usize> {
        match symbol {
            Symbol::Declared(key, _) => self.symbols.declared[key].defined,
            Symbol::Vmod => self
                .symbols
                .imports
                .get(&self.text_at(start).to_ascii_lowercase())
                .map(|import| import.keyword),
            _ => None,
        }
    }

    /// Takes the name of something of that kind, which is declared already.
    pub(super) fn take_declared(&mut self, kind: Type) -> Parsed<&mut Declared> {
        let start = self.at;
        match self.take_symbol()? {
            Symbol::Declared(_, found) if found == kind => Ok(self.refer(start, kind)),
            other => self.fail_kind(start, &other, &noun(kind)),
        }
    }

    fn entry(&mut self, index: usize, kind: Type) -> &mut Declared {
        let key = self.text_at(index).to_ascii_lowercase();
        self.symbols.declared.entry(key).or_insert_with(|| Declared::new(kind))
    }

    /// Notes a use of the name at `index`, which may be defined later.
    pub(super) fn refer(&mut self, index: usize, kind: Type) -> &mut Declared {
        let declared = self.entry(index, kind);
        declared.first_use.get_or_insert(index);
        declared
    }

    pub(super) fn refuse_reserved_prefix(&self) -> Parsed {
        if self.version == "4.1" && self.text().to_ascii_lowercase().starts_with("vcl_") {
            return self.fail("Symbols named 'vcl_*' are reserved.\nAt:");
        }
        Ok(())
    }

    pub(super) fn define(&mut self, kind: Type) -> Parsed<&mut Declared> {
        let (name, place) = (self.text(), self.at);
        match self.resolve(&[name.to_ascii_lowercase()]) {
            None => self.refuse_reserved_prefix()?,
            Some(symbol) => {
                let is_same_kind = symbol.noun() == noun(kind);
                if let Some(first) = self.definition(place, &symbol) {
                    let why = match is_same_kind {
                        true => format!("{kind:?} '{name}' redefined.\n"),
                        false => format!("Name '{name}' already defined.\n"),
                    };
                    return self.fail_at(first, why + &self.point(place) + "First definition:\n");
                } else if !is_same_kind {
                    return self.fail(format!("Name {name} must have type '{}'.\n", symbol.noun()));
                }
            }
        }
        self.step();
        let declared = self.entry(place, kind);
        declared.defined = Some(place);
        Ok(declared)
    }

    /// Takes the name after `sub`, and gives its key too.
    pub(super) fn declare_sub(&mut self) -> Parsed<(String, &mut Declared)> {
        let mut key = self.text().to_ascii_lowercase();
        let place = self.step();
        match self.resolve(std::slice::from_ref(&key)) {
            None | Some(Symbol::Declared(_, Type::Sub)) => {}
            // VCL 4.0 lets a subroutine share its name, and then finds the other thing first.
            // The space gives it a key that no name in a program can reach.
            Some(_) if self.version == "4.0" && key != "default" => key.push(' '),
            Some(other) => return self.fail_kind(place, &other, "sub"),
        }
        let declared = self.symbols.declared.entry(key.clone());
        Ok((key, declared.or_insert_with(|| Declared::new(Type::Sub))))
    }

    /// Takes a name that is free for a vmod, or is one already.
    pub(super) fn take_vmod_name(&mut self) -> Parsed<String> {
        self.require(Kind::Name)?;
        self.refuse_reserved_prefix()?;
        let key = self.text().to_ascii_lowercase();
        let place = self.step();
        match self.resolve(std::slice::from_ref(&key)) {
            None | Some(Symbol::Vmod) => Ok(key),
            Some(_) if self.version == "4.0" => Ok(key),
            Some(other) => self.fail_kind(place, &other, "vmod"),
        }
    }
}

fn check_header_name(name: &str) -> Parsed {
    if name.len() > LONGEST_HEADER_NAME {
        return Err(format!("HTTP header ({name:.20}..) is too long.\n").into());
    }
    match name.chars().find(|&c| !c.is_ascii_alphanumeric() && !"!#$%&'*+-.^_`|~".contains(c)) {
        Some(bad) => {
            let bad = crate::varnish::format::c_escaped(&bad.to_string());
            Err(format!("Invalid character '{bad}' in header name.\n").into())
        }
        None => Ok(()),
    }
}
