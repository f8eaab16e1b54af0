//! A utility's command line.

use super::{Args, Process, Stop, lossy, quoted};

/// Programs, and the long options that they have for their letters.
const LONG_FORMS: [(&str, &str); 13] = [
    ("base64", "d=decode w=wrap"),
    ("cp", "a=archive f=force n=no-clobber r=recursive v=verbose"),
    ("cut", "b=bytes c=characters d=delimiter f=fields"),
    (
        "grep",
        "E=extended-regexp F=fixed-strings c=count e=regexp i=ignore-case n=line-number o=only-matching q=quiet r=recursive v=invert-match",
    ),
    ("head tail", "c=bytes n=lines q=quiet"),
    ("ln", "f=force s=symbolic"),
    ("ls", "a=all A=almost-all d=directory R=recursive"),
    ("mkdir rmdir", "p=parents v=verbose"),
    ("mv rm", "f=force v=verbose"),
    ("rm", "r=recursive"),
    ("sort", "n=numeric-sort r=reverse u=unique"),
    ("stat", "c=format L=dereference"),
    ("wc", "c=bytes l=lines m=chars w=words"),
];

fn short_form(program: &str, long: &[u8]) -> Option<u8> {
    let is_it = |name: &str| program.rsplit('/').next() == Some(name);
    let own = LONG_FORMS.iter().filter(|(programs, _)| programs.split(' ').any(is_it));
    let mut forms = own.flat_map(|(_, forms)| forms.split(' ').map(str::as_bytes));
    forms.find_map(|form| match form {
        [letter, b'=', name @ ..] if name == long => Some(*letter),
        _ => None,
    })
}

struct Given<'a> {
    letter: u8,
    /// Empty for an option that takes none.
    value: &'a [u8],
}

pub(super) struct Options<'a> {
    given: Vec<Given<'a>>,
    pub(super) operands: Vec<&'a [u8]>,
}

impl<'a> Options<'a> {
    /// `known` is as for getopt(3): `:` follows a letter that takes a value, and a leading `+` ends
    /// the options at the first operand. Whether GNU has any other option is not known here, so it
    /// is unsupported.
    pub(super) fn parse(process: &Process, mut args: Args<'a>, known: &str) -> Result<Self, Stop> {
        let mut options = Self { given: Vec::new(), operands: Vec::new() };
        let unknown =
            |text: &[u8]| Stop::lacks(format_args!("`{} -{}`", process.name, lossy(text)));
        while let Some(&arg) = args.split_off_first() {
            let mut letters = match arg {
                b"--" => break,
                [b'-', b'-', long @ ..] => {
                    let mut halves = long.splitn(2, |byte| *byte == b'=');
                    let letter = halves.next().and_then(|name| short_form(&process.name, name));
                    let letter = letter.ok_or_else(|| unknown(&arg[1..]))?;
                    let takes_value = known.contains(&format!("{}:", char::from(letter)));
                    let mut value = halves.next();
                    if value.is_none() && takes_value {
                        value = args.split_off_first().copied();
                    }
                    if value.is_some() != takes_value {
                        return Err(unknown(&arg[1..]));
                    }
                    options.given.push(Given { letter, value: value.unwrap_or_default() });
                    continue;
                }
                [b'-', letters @ ..] if !letters.is_empty() => letters,
                _ => {
                    // GNU's programs take options after operands too.
                    options.operands.push(arg);
                    if known.starts_with('+') { break } else { continue }
                }
            };
            while let Some(&letter) = letters.split_off_first() {
                let place = known
                    .bytes()
                    .position(|other| other == letter && letter.is_ascii_alphanumeric());
                let value =
                    match known[place.ok_or_else(|| unknown(&[letter]))? + 1..].starts_with(':') {
                        false => b"",
                        true if letters.is_empty() => {
                            *args.split_off_first().ok_or_else(|| unknown(&[letter]))?
                        }
                        true => std::mem::take(&mut letters),
                    };
                options.given.push(Given { letter, value });
            }
        }
        options.operands.extend(args);
        Ok(options)
    }

    pub(super) fn has(&self, letter: u8) -> bool {
        self.value(letter).is_some()
    }

    /// Those of `letters` that were given, in their order, with their values.
    pub(super) fn among(&self, letters: &[u8]) -> impl Iterator<Item = (u8, &'a [u8])> {
        let given = self.given.iter().filter(|given| letters.contains(&given.letter));
        given.map(|given| (given.letter, given.value))
    }

    /// Which of the options that override each other came last.
    pub(super) fn last_of(&self, letters: &[u8]) -> Option<u8> {
        self.among(letters).last().map(|(letter, _)| letter)
    }

    /// Fails if there are more than `count` operands.
    pub(super) async fn at_most(self, process: &mut Process, count: usize) -> Result<Self, Stop> {
        let Some(extra) = self.operands.get(count) else { return Ok(self) };
        process.misuse(&format!("extra operand {}", quoted(extra))).await
    }

    pub(super) fn has_none(&self) -> bool {
        self.given.is_empty()
    }

    pub(super) fn value(&self, letter: u8) -> Option<&'a [u8]> {
        self.values(letter).last()
    }

    pub(super) fn values(&self, letter: u8) -> impl Iterator<Item = &'a [u8]> {
        self.given.iter().filter(move |given| given.letter == letter).map(|given| given.value)
    }

    /// The operands, or `-` for standard input if there are none.
    pub(super) fn inputs(&self) -> &[&'a [u8]] {
        if self.operands.is_empty() { &[b"-"] } else { &self.operands }
    }

    /// Fails with `complaint` if there is no operand.
    pub(super) async fn required(
        self,
        process: &mut Process,
        complaint: &str,
    ) -> Result<Self, Stop> {
        if self.operands.is_empty() { process.misuse(complaint).await } else { Ok(self) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::agent::simulated::process::tests::lone_process;

    fn parse<'a>(program: &str, args: Args<'a>, known: &str) -> Result<Options<'a>, Stop> {
        let mut process = lone_process();
        process.name = program.into();
        Options::parse(&process, args, known)
    }

    #[test]
    fn every_way_to_give_a_value() {
        let lines: [Args<'_>; 5] =
            [&[b"-n1"], &[b"-n", b"1"], &[b"-qn", b"1"], &[b"--lines=1"], &[b"--lines", b"1"]];
        for args in lines {
            let options = parse("/bin/head", args, "n:q").unwrap();
            assert_eq!(options.value(b'n'), Some(&b"1"[..]), "{args:?}");
            assert!(options.operands.is_empty(), "{args:?}");
        }
    }

    #[test]
    fn options_may_follow_operands_up_to_two_dashes() {
        let options = parse("head", &[b"-", b"-q", b"--", b"-n"], "n:q").unwrap();
        assert!(options.has(b'q') && !options.has(b'n'));
        assert_eq!(options.operands, [&b"-"[..], b"-n"]);
    }

    #[test]
    fn a_command_to_run_keeps_its_own_options() {
        let options = parse("env", &[b"echo", b"-i"], "+iu:").unwrap();
        assert!(options.has_none());
        assert_eq!(options.operands, [&b"echo"[..], b"-i"]);
    }

    #[test]
    fn an_option_that_is_not_listed_is_unsupported() {
        for arg in [&b"-z"[..], b"-:", b"--zero-terminated"] {
            assert!(matches!(parse("head", &[arg], "n:q"), Err(Stop::Unsupported(_))), "{arg:?}");
        }
    }
}
