//! varnishd's command line, read as `getopt` reads it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use wiredouble::varnish::Profile;

/// Each flag's letter, the name of its value if it takes one, and its help.
const FLAGS: [(char, &str, &str); 24] = [
    ('?', "", "Print this help"),
    ('a', "[NAME=]ADDRESS[,PROTO]", "An HTTP address to bind; each request there gets a 503"),
    ('b', "ADDRESS", "The one backend of the VCL `boot`"),
    ('C', "", "Check the VCL and exit"),
    ('d', "", "Offer the CLI on stdin and stdout, with the child stopped"),
    ('E', "FILE", "Unsupported"),
    ('f', "FILE", "A VCL file to load; the last is used, and '' loads none"),
    ('F', "", "Stay in the foreground"),
    ('h', "KIND", "A hash method to check and report"),
    ('i', "IDENTITY", "A name to publish"),
    ('I', "FILE", "CLI commands to run before the child starts"),
    ('j', "JAIL[,OPTIONS]", "A jail to check and report"),
    ('l', "SIZE", "Set vsl_space"),
    ('M', "ADDRESS", "An address to dial and offer the CLI to"),
    ('n', "DIR", "The working folder, where `varnishadm -n` looks"),
    ('P', "FILE", "A file for the process id"),
    ('p', "NAME=VALUE", "Set a parameter"),
    ('r', "NAME[,NAME...]", "Protect parameters from change"),
    ('S', "FILE", "The secret file, or `none`"),
    ('s', "[NAME=]KIND[,OPTIONS]", "A storage to check and report"),
    ('T', "ADDRESS", "Where the CLI listens, or `none` [default: 127.0.0.1:0]"),
    ('t', "SECONDS", "Set default_ttl"),
    ('V', "", "Print the version"),
    ('W', "WAITER", "Checked, and otherwise without effect"),
];

/// Only `-x optstring` is answered, so the help leaves it out.
const DUMP: (char, &str, &str) = ('x', "TOPIC", "");

/// The flags whose values need not be text.
const PATHS: &str = "fInPS";

fn known(profile: Profile) -> impl Iterator<Item = (char, &'static str, &'static str)> {
    let is_known = move |(letter, ..): &(char, _, _)| *letter != 'E' || profile != Profile::V7_1;
    FLAGS.into_iter().chain([DUMP]).filter(is_known)
}

pub(super) fn usage() -> String {
    let line = |(letter, value, help)| format!("  -{letter} {value:<23} {help}\n");
    format!(
        "Stand in for varnishd: its CLI and its command line, without HTTP

Usage: varnishd [options]

{}
WIREDOUBLE_PROFILE picks the release: 7.7 (the default) or 7.1.
WIREDOUBLE_SCENARIO names a scenario file to play.
WIREDOUBLE_JOURNAL names a file for the journal; `-` is standard error.

Example:
  wiredouble varnishd -F -n /tmp/varnishd -b none -T 127.0.0.1:6082 -S /tmp/secret
",
        FLAGS.map(line).concat()
    )
}

/// The flags in the notation of `getopt`, which wrapper scripts ask for.
pub(super) fn optstring(profile: Profile) -> String {
    let colon = |value: &str| if value.is_empty() { "" } else { ":" };
    known(profile).map(|(letter, value, _)| format!("{letter}{}", colon(value))).collect()
}

/// What a command line asks for.
pub(super) enum Wish {
    /// With the mistake that calls for it, if there is one.
    Usage(Option<String>),
    Version,
    Optstring,
    Run(Flags),
}

/// Each flag with its value, in the order given.
pub(super) struct Flags(Vec<(char, OsString)>);

pub(super) fn read(arguments: &[OsString], profile: Profile) -> Result<Wish> {
    if arguments == ["--optstring"] {
        return Ok(Wish::Optstring);
    }
    let (mut flags, mut strays, mut rest) = (Vec::new(), Vec::new(), arguments.iter());
    while let Some(argument) = rest.next() {
        let mut letters = match argument.as_bytes() {
            b"--" => break,
            [b'-', letters @ ..] if !letters.is_empty() => letters,
            _ => {
                strays.push(argument);
                continue;
            }
        };
        while let Some(letter) = letters.split_off_first().map(|byte| char::from(*byte)) {
            let mistake = |what| Ok(Wish::Usage(Some(format!("varnishd: {what} -- '{letter}'"))));
            let value = match known(profile).find(|(known, ..)| *known == letter) {
                None => return mistake("invalid option"),
                Some((_, "", _)) => OsStr::new(""),
                Some(_) if !letters.is_empty() => OsStr::from_bytes(std::mem::take(&mut letters)),
                Some(_) => match rest.next() {
                    Some(value) => value,
                    None => return mistake("option requires an argument"),
                },
            };
            match letter {
                '?' => return Ok(Wish::Usage(None)),
                'V' | 'x' => return lone_wish(letter, value, flags.is_empty(), arguments.len()),
                _ => flags.push((letter, value.to_owned())),
            }
        }
    }
    if let Some(stray) = strays.into_iter().chain(rest).next() {
        bail!("Too many arguments ({}...)", stray.display());
    }
    let flags = Flags(flags);
    flags.check()?;
    Ok(Wish::Run(flags))
}

/// `-V` and `-x` stand alone.
fn lone_wish(letter: char, value: &OsStr, is_first: bool, arguments: usize) -> Result<Wish> {
    ensure!(is_first, "-{letter} must be the first argument");
    ensure!(arguments == 1 + usize::from(letter == 'x'), "Too many arguments for -{letter}");
    match (letter, value.to_str()) {
        ('V', _) => Ok(Wish::Version),
        (_, Some("optstring")) => Ok(Wish::Optstring),
        (_, Some(topic @ ("parameter" | "vsl" | "cli" | "builtin" | "options"))) => {
            bail!("-x {topic} is unsupported: wiredouble does not carry Varnish's manuals")
        }
        _ => bail!("Invalid -x argument"),
    }
}

impl Flags {
    pub(super) fn has(&self, letter: char) -> bool {
        self.paths(letter).next().is_some()
    }

    pub(super) fn in_order(&self) -> impl Iterator<Item = (char, &OsStr)> {
        self.0.iter().map(|(letter, value)| (*letter, value.as_os_str()))
    }

    pub(super) fn paths(&self, wanted: char) -> impl Iterator<Item = &Path> {
        self.in_order().filter(move |(letter, _)| *letter == wanted).map(|(_, it)| Path::new(it))
    }

    /// `check` has seen to it that the values of all but [`PATHS`] are text.
    pub(super) fn texts(&self, wanted: char) -> impl Iterator<Item = &str> {
        self.paths(wanted).filter_map(Path::to_str)
    }

    /// The value that counts, of a flag that a later one overrides.
    pub(super) fn path(&self, wanted: char) -> Option<&Path> {
        self.paths(wanted).last()
    }

    pub(super) fn text(&self, wanted: char) -> Option<&str> {
        self.texts(wanted).last()
    }

    pub(super) fn gives_vcl(&self) -> bool {
        self.has('b') || self.paths('f').any(|file| !file.as_os_str().is_empty())
    }

    pub(super) fn goes_into_background(&self) -> bool {
        !"CdF".chars().any(|letter| self.has(letter))
    }

    fn check(&self) -> Result<()> {
        let [backend, file, debug, foreground, compile] =
            ['b', 'f', 'd', 'F', 'C'].map(|letter| self.has(letter));
        ensure!(!(backend && file), "Only one of -b or -f can be specified");
        ensure!(!(debug && foreground), "Only one of -d or -F can be specified");
        ensure!(backend || file || !compile, "-C needs either -b <backend> or -f <vcl_file>");
        ensure!(!(debug && compile), "-d makes no sense with -C");
        ensure!(!(foreground && compile), "-F makes no sense with -C");
        ensure!(backend || file || debug, "Neither -b nor -f given. (use -f '' to override)");
        ensure!(self.paths('I').count() < 2, "\tOnly one -I allowed");
        for (letter, value) in self.in_order().filter(|(letter, _)| !PATHS.contains(*letter)) {
            value
                .to_str()
                .with_context(|| format!("a -{letter} that is not UTF-8 is unsupported"))?;
        }
        Ok(())
    }
}
