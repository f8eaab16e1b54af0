//! Vmods: importing them, making their objects, and calling into them.

use std::sync::Arc;

use super::code::{Call, Step};
use super::language::Type;
use super::lexer::Kind;
use super::parser::Parser;
use super::symbols::{Import, Symbol};
use super::usage::Access;
use super::vmod::{self, Function, Known, Parameter, Takes};
use super::{Environment, Failure, Parsed};

impl Parser<'_> {
    pub(super) fn read_import(&mut self) -> Parsed {
        let keyword = self.step();
        self.require(Kind::Name)?;
        let (vmod, place) = (self.text(), self.at);
        if self.text_at(place + 1) == "as" {
            self.at += 2;
        }
        let key = self.take_vmod_name()?;
        let Environment { release, params, files, vmods, interfaces, .. } = self.environment;
        let mut file = format!("libvmod_{vmod}.so");
        let Known { mut is_installed, functions } = vmod::look_up(release, interfaces, vmod);
        if self.eat("from") {
            if self.text().contains('/') && !params.is_on("vcc_unsafe_path") {
                return self
                    .fail(format!("'import ... from path ...' is unsafe.\nAt:{}", self.found()));
            }
            let path = self.take(Kind::Text)?;
            file = if path.ends_with('/') { format!("{path}{file}") } else { path.into() };
            is_installed = interfaces.iter().any(|interface| interface.name == vmod);
        } else if self.kind() == Kind::Name {
            return self.fail("Expected 'from path ...'\n");
        }
        self.expect(";")?;
        is_installed |= vmods.iter().any(|name| name == vmod);
        if !is_installed {
            let Some(path) = files.find(&params.text("vmod_path"), &file) else {
                return self.fail_at(place, format!("Could not find VMOD {vmod}\n"));
            };
            if functions.is_none() || self.kind_at(self.at - 2) == Kind::Text {
                self.assume(format!(
                    "{path:?} is the vmod {vmod}, built for this release; the option `vmod` would \
                     decide that"
                ));
            }
        }
        let is_judged = functions.is_some();
        let by_key =
            functions.into_iter().flatten().map(|(name, it)| (name.to_ascii_lowercase(), it));
        self.symbols.functions.extend(by_key);
        // The same vmod may be imported twice under one name.
        let import = Import { vmod: vmod.into(), keyword, is_judged };
        if self.symbols.imports.entry(key.clone()).or_insert(import).vmod != vmod {
            return self
                .fail_since(keyword, format!("Another module already imported as {key}.\n"));
        }
        Ok(())
    }

    /// Reads what follows `new`.
    pub(super) fn read_new(&mut self) -> Parsed {
        let place = self.at;
        self.declare("VCL object", Type::Instance)?;
        self.expect("=")?;
        let start = self.at;
        let class = match self.take_symbol()? {
            Symbol::Unjudged => None,
            Symbol::Function(class) if class.result == Type::Instance => Some(class),
            Symbol::Declared(..) if self.version == "4.0" => return self.fail_unknown(start, ""),
            other => return self.fail_kind(start, &other, "object"),
        };
        self.refer(place, Type::Instance).class.clone_from(&class);
        let call = self
            .read_call_of(class, Some(place))
            .map_err(|why| why.followed_by("While compiling function call:\n"))?;
        self.emit(Step::Call(Box::new(Call { is_constructor: true, ..call })));
        Ok(())
    }

    /// Reads the name and arguments of a method of the object that stands at `object`.
    pub(super) fn read_method(&mut self, object: usize) -> Parsed<Type> {
        let key = self.text_at(object).to_ascii_lowercase();
        let class = self.symbols.declared.get(&key).and_then(|declared| declared.class.as_ref());
        let method = match class {
            Some(class) => {
                let name = format!("{}.{}", class.name, self.text()).to_ascii_lowercase();
                // The compiler looks under the vmod's own name, which `import .. as` does not give.
                let vmod = name.split('.').next().unwrap_or_default();
                let is_reachable = |method: &&Arc<Function>| {
                    let is_alias = !method.name.eq_ignore_ascii_case(&name);
                    self.symbols.imports.contains_key(vmod) && !(is_alias && self.version == "4.0")
                };
                let Some(method) = self.symbols.functions.get(&name).filter(is_reachable) else {
                    return self.fail_property(&class.name);
                };
                Some(Arc::clone(method))
            }
            None => None,
        };
        self.step();
        self.read_arguments(method, Some(object))
    }

    pub(super) fn in_call(&self, start: usize, failure: Failure) -> Failure {
        failure
            .followed_by("While compiling function call:\n\n")
            .followed_by(self.stretch(start, self.at))
    }

    /// Reads the arguments of a function, or of one that is not judged, and gives its result.
    pub(super) fn read_arguments(
        &mut self,
        function: Option<Arc<Function>>,
        object: Option<usize>,
    ) -> Parsed<Type> {
        let result = function.as_ref().map_or(Type::Unknown, |function| function.result);
        let call = self.read_call_of(function, object)?;
        self.emit(Step::Call(Box::new(call)));
        Ok(result)
    }

    fn read_call_of(
        &mut self,
        function: Option<Arc<Function>>,
        object: Option<usize>,
    ) -> Parsed<Call> {
        let place = self.at - 1;
        let given = match &function {
            Some(function) => self.read_judged_arguments(function)?,
            None => self.read_any_arguments()?,
        };
        Ok(Call { function, object, is_constructor: false, given, place })
    }

    fn is_at_named_argument(&self) -> bool {
        self.kind() == Kind::Name && self.text_at(self.at + 1) == "="
    }

    /// Gives the index of the parameter of each argument.
    fn read_judged_arguments(&mut self, function: &Function) -> Parsed<Vec<usize>> {
        self.note_use(self.at - 1..self.at, Access::Read, function.callers);
        self.expect("(")?;
        let (parameters, mut given) = (&function.parameters, Vec::new());
        for (index, parameter) in parameters.iter().enumerate() {
            if self.text() == ")" || self.is_at_named_argument() {
                break;
            }
            self.read_value(parameter).map_err(|failure| {
                let takes = if let Takes::Type(name) = &parameter.takes { name } else { "ENUM" };
                let name =
                    if parameter.name.is_empty() { "(unnamed argument)" } else { &parameter.name };
                failure.followed_by(format!("Expected argument: {takes} {name}\n\n"))
            })?;
            given.push(index);
            self.read_separator()?;
        }
        // Arguments by name follow those by position.
        while self.kind() == Kind::Name {
            let name = self.text();
            let Some(index) = parameters.iter().position(|parameter| parameter.name == name) else {
                return self.fail(format!("Unknown argument '{name}'\n"));
            };
            if given.contains(&index) {
                return self.fail(format!("Argument '{name}' already used\n"));
            }
            self.step();
            self.expect("=")?;
            self.read_value(&parameters[index])?;
            given.push(index);
            self.read_separator()?;
        }
        let is_missing =
            |(index, it): &(usize, &Parameter)| !it.is_optional && !given.contains(index);
        let complaints: String = (parameters.iter().enumerate().filter(is_missing))
            .map(|(_, parameter)| match parameter.name.as_str() {
                "" => format!("Argument {} missing\n{}", parameter.number, self.point(self.at)),
                name => format!("Argument '{name}' missing\n{}", self.point(self.at)),
            })
            .collect();
        if !complaints.is_empty() {
            return Err(complaints.into());
        }
        self.expect(")").map(|()| given)
    }

    fn read_separator(&mut self) -> Parsed {
        if self.text() == ")" { Ok(()) } else { self.expect(",") }
    }

    fn read_value(&mut self, parameter: &Parameter) -> Parsed {
        let values = match &parameter.takes {
            Takes::Type(name) => return self.read_expression(Type::named(name)),
            Takes::Enum(values) => values,
        };
        self.require(Kind::Name)?;
        if !values.iter().any(|value| self.eat(value)) {
            let values = values.join("\n\t");
            return self.fail(format!("Wrong enum value.  Expected one of:\n\t{values}\n"));
        }
        self.emit(Step::Name(self.at - 1));
        Ok(())
    }

    /// Without a signature, each argument must still be an expression of some type.
    fn read_any_arguments(&mut self) -> Parsed<Vec<usize>> {
        let owner = self.text_at(self.at.saturating_sub(3));
        if let Some(Import { vmod, .. }) = self.symbols.imports.get(&owner.to_ascii_lowercase()) {
            self.assume(format!(
                "the calls into the vmod {vmod} fit its signatures; the option `vcc` would decide that"
            ));
        }
        self.expect("(")?;
        let (mut count, mut has_named) = (0, false);
        while self.text() != ")" {
            if self.is_at_named_argument() {
                (has_named, self.at) = (true, self.at + 2);
            } else if has_named {
                return self.expect(")").map(|()| Vec::new());
            }
            // A lone name may be the value of an enum, whatever else has that name.
            if self.kind() == Kind::Name && matches!(self.text_at(self.at + 1), "," | ")") {
                self.symbols.mentioned.insert(self.text().to_ascii_lowercase());
                let name = self.step();
                self.emit(Step::Opaque(name));
            } else {
                self.read_expression(Type::Unknown)?;
            }
            count += 1;
            self.read_separator()?;
        }
        self.expect(")").map(|()| (0..count).collect())
    }
}
