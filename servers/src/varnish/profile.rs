//! Every difference between the releases. The `.txt` tables mark theirs in the first column.

use std::fmt;
use std::str::FromStr;
use std::sync::OnceLock;

use super::wire::words::Syntax;
use crate::Error;
use crate::text::Quoted;

/// The release of varnishd to behave like.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Profile {
    /// 7.1.1, as in Debian 12.
    V7_1,
    /// 7.7.0, as in Debian 13.
    #[default]
    V7_7,
    /// Vinyl Cache 9.0.1, as Varnish is now called, in Debian forky.
    V9_0,
}

impl Profile {
    /// Every profile, oldest first.
    pub const ALL: &[Self] = &[Self::V7_1, Self::V7_7, Self::V9_0];

    /// The name that [`FromStr`] reads, such as `7.7`.
    pub fn name(self) -> &'static str {
        self.release().name
    }

    /// The release as the banner and `varnishd -V` give it.
    pub fn version(self) -> &'static str {
        self.release().version
    }

    pub(crate) fn release(self) -> &'static Release {
        match self {
            Self::V7_1 => &V7_1,
            Self::V7_7 => &V7_7,
            Self::V9_0 => &V9_0,
        }
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Profile {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|profile| profile.name() == name).ok_or_else(|| {
            let known: Vec<_> = Self::ALL.iter().map(|profile| profile.name()).collect();
            let (name, known) = (Quoted(name.as_bytes()), known.join(", "));
            Error::Invalid(format!("{name} is not a varnish profile; there are {known}"))
        })
    }
}

#[derive(Debug)]
pub(crate) struct Release {
    pub(crate) name: &'static str,
    pub(crate) version: &'static str,
    /// What the banner calls it.
    pub(crate) product: &'static str,
    pub(crate) syntax: Syntax,
    pub(crate) syntax_error_prefix: &'static str,
    /// The refusal of a command that starts with a capital letter.
    pub(crate) capital_refusal: &'static str,
    /// The refusal of a command that starts with no letter.
    pub(crate) non_letter_refusal: &'static str,
    /// Usage lines that differ from those in the command table.
    pub(crate) usages: &'static [(&'static str, &'static str)],
    /// Commands that lack the `-j` form which the command table gives them.
    pub(crate) without_json: &'static [&'static str],
    /// Tables count each tab as part of the next cell, and are cut at any byte.
    pub(crate) wide_tables: bool,
    /// The width of the busy column of `vcl.list`.
    pub(crate) busy_width: usize,
    /// What `storage.list` calls a storage of the kind `default`.
    pub(crate) default_storage: &'static str,
    pub(crate) first_xid: u64,
    pub(crate) panic_names_pid: bool,
    /// A parameter in seconds takes a unit. Otherwise all after the number is ignored.
    pub(crate) seconds_take_units: bool,
    /// Bit sets start with `all` or `none`, and take both anywhere in a list.
    pub(crate) absolute_bit_sets: bool,
    /// An alias is shown as its target, and is protected with it and not by itself.
    pub(crate) resolves_aliases: bool,
    /// The fields of a ban that take a duration.
    pub(crate) duration_fields: &'static [&'static str],
    /// A ban's field must be a whole name. Otherwise a known prefix is enough.
    pub(crate) exact_ban_fields: bool,
    /// Looking for backends makes the child panic if the active VCL is a label.
    pub(crate) panics_on_active_label: bool,
    /// So does a pattern with a dot, if there is any label.
    pub(crate) panics_on_any_label: bool,
    /// `backend.list -j -p` gives each backend's address.
    pub(crate) lists_addresses: bool,
    /// A `start` that fails in `vcl_init` says so.
    pub(crate) explains_failed_start: bool,
    /// `storage.list` puts `Transient` last even if `-s` named it earlier.
    pub(crate) lists_transient_last: bool,
    pub(crate) largest_xid: u64,
    /// An ACL may both include and exclude a network whose last bit is set.
    pub(crate) misses_odd_acl_conflicts: bool,
    pub(crate) pcre: Pcre,
    /// How the VCL compiler spells "cannot" in two of its messages.
    pub(crate) cannot: &'static str,
    /// How it spells "preceded".
    pub(crate) preceded: &'static str,
    /// What a backend's `.path` may start with, and the refusal of any other.
    pub(crate) socket_paths: (&'static [char], &'static str),
    pub(crate) extra_backend_fields: &'static [&'static str],
    pub(crate) extra_probe_fields: &'static [&'static str],
    pub(crate) folding: Folding,
    /// The refusal of an unknown flag of an ACL, and the hint after a misplaced sign.
    pub(crate) acl_flag_refusals: [&'static str; 2],
    /// The words that begin a declaration.
    pub(crate) keywords: &'static [&'static str],
    /// The line of the built-in VCL that an unfinished program runs into.
    pub(crate) builtin_version_line: usize,
    /// A statement that is none is marked at its first word, not after its name.
    pub(crate) marks_statement_start: bool,
    /// An integer may not be followed by an `e`, as a real never may.
    pub(crate) refuses_integer_exponents: bool,
    pub(crate) probes_have_text: bool,
    /// Words in the names of those parts of the built-in VCL that came only later.
    pub(crate) missing_builtin_subs: &'static [&'static str],
    pub(crate) relative_glob_refusal: &'static str,
    /// The message of `return (fail(..))` goes into C as a format.
    pub(crate) fails_with_format: bool,
}

/// Whether an ACL's entries are joined where they can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Folding {
    Never,
    /// With the flag `+fold`.
    OnRequest,
    /// Unless the flag is `-fold`. The flag `+fold(-report)` keeps it quiet.
    ByDefault,
}

/// The release of PCRE2 that the daemon is built with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pcre {
    pub(crate) longest_varying_look_behind: u32,
    pub(crate) unbounded_look_behind: &'static str,
    /// The longest name of a group.
    pub(crate) longest_name: usize,
    pub(crate) name_too_long: &'static str,
    pub(crate) extra_options: &'static [u8],
    /// `{,3}` and `{ 1, 3 }` are quantifiers, not text.
    pub(crate) lax_quantifiers: bool,
    /// A bare `\x` is an error, not a NUL.
    pub(crate) needs_hex_digits: bool,
    pub(crate) missing_digits: &'static str,
    pub(crate) missing_assertion: &'static str,
}

/// What is made once for each release, such as a table that has been read.
pub(crate) struct PerRelease<T>([OnceLock<T>; Profile::ALL.len()]);

impl<T> PerRelease<T> {
    pub(crate) const fn new() -> Self {
        Self([const { OnceLock::new() }; _])
    }

    pub(crate) fn get(&self, release: &Release, make: impl FnOnce() -> T) -> &T {
        let place = Profile::ALL.iter().position(|it| std::ptr::eq(it.release(), release));
        self.0[place.expect("every release is a profile's")].get_or_init(make)
    }
}

impl Release {
    /// The rows of a `.txt` table that hold for this release, without their first column.
    pub(crate) fn rows<const COLUMNS: usize>(
        &self,
        table: &'static str,
    ) -> impl Iterator<Item = [&'static str; COLUMNS]> + use<COLUMNS> {
        let name = self.name;
        table.lines().filter_map(move |line| {
            let mut cells = line.split('|');
            cells.next().filter(|range| covers(range, name))?;
            Some(std::array::from_fn(|_| cells.next().unwrap_or_default()))
        })
    }
}

/// A row's first column is `*`, a profile, or a range such as `7.7..` or `..7.7`.
fn covers(range: &str, profile: &str) -> bool {
    let place = |name: &str| Profile::ALL.iter().position(|it| it.name() == name);
    // A comment is no range, whatever it holds.
    match range.split_once("..").filter(|_| !range.starts_with('#')) {
        Some((first, "")) => place(first) <= place(profile),
        Some((first, last)) => (place(first)..=place(last)).contains(&place(profile)),
        None => range == "*" || range == profile,
    }
}

pub(crate) const UNKNOWN_REQUEST: &str = "Unknown request.\nType 'help' for more info.\n";

static V7_1: Release = Release {
    name: "7.1",
    version: "varnish-7.1.1 revision 7cee1c581bead20e88d101ab3d72afb29f14d87a",
    product: "Varnish Cache",
    syntax: Syntax { commas: false, refuses_quoted_pairs: true },
    syntax_error_prefix: UNKNOWN_REQUEST,
    capital_refusal: "Unknown request.\nType 'help' for more info.\n\
                      all commands are in lower-case.\n",
    non_letter_refusal: UNKNOWN_REQUEST,
    usages: &[("param.reset", "<param>"), ("vcl.state", "<configname> [auto|cold|warm]")],
    without_json: &["param.reset"],
    wide_tables: true,
    busy_width: 6,
    default_storage: "malloc",
    first_xid: 0,
    panic_names_pid: false,
    seconds_take_units: false,
    absolute_bit_sets: false,
    resolves_aliases: false,
    duration_fields: &["obj.ttl", "obj.age", "obj.grace", "obj.keep"],
    exact_ban_fields: false,
    panics_on_active_label: false,
    panics_on_any_label: false,
    lists_addresses: false,
    explains_failed_start: false,
    lists_transient_last: true,
    largest_xid: u32::MAX as u64,
    misses_odd_acl_conflicts: false,
    pcre: Pcre {
        longest_varying_look_behind: 0,
        unbounded_look_behind: "lookbehind assertion is not fixed length",
        longest_name: 32,
        name_too_long: "subpattern name is too long (maximum 32 code units)",
        extra_options: b"",
        lax_quantifiers: false,
        needs_hex_digits: false,
        missing_assertion: "assertion expected after (?( or (?(?C)",
        missing_digits: r"digits missing in \x{} or \o{} or \N{U+}",
    },
    cannot: "can not",
    preceded: "preceeded",
    socket_paths: (&['/'], "Must be an absolute path"),
    extra_backend_fields: &[],
    extra_probe_fields: &[],
    folding: Folding::Never,
    acl_flag_refusals: ["Unknown ACL flag:\n", "Valid ACL flags are `log` and `table`:\n"],
    keywords: &["acl", "sub", "backend", "probe", "import", "vcl"],
    builtin_version_line: 33,
    marks_statement_start: false,
    refuses_integer_exponents: false,
    probes_have_text: false,
    missing_builtin_subs: &["req_url", "beresp_range", "refresh"],
    relative_glob_refusal: "+glob can only be used with absolute paths",
    fails_with_format: true,
};

static V7_7: Release = Release {
    name: "7.7",
    version: "varnish-7.7.0 revision 71fc9d211c471106e4be590f3816a56ba156a833",
    syntax: Syntax { commas: false, refuses_quoted_pairs: false },
    syntax_error_prefix: "",
    capital_refusal: "All commands are in lower-case.\n",
    non_letter_refusal: "All commands are in lower-case.\n",
    usages: &[],
    without_json: &[],
    wide_tables: false,
    busy_width: 1,
    default_storage: "default",
    first_xid: 1,
    panic_names_pid: true,
    seconds_take_units: true,
    absolute_bit_sets: true,
    exact_ban_fields: true,
    panics_on_active_label: true,
    panics_on_any_label: true,
    lists_addresses: true,
    explains_failed_start: true,
    lists_transient_last: false,
    largest_xid: u64::MAX,
    misses_odd_acl_conflicts: true,
    pcre: Pcre {
        longest_varying_look_behind: 255,
        unbounded_look_behind: "length of lookbehind assertion is not limited",
        longest_name: 128,
        name_too_long: "subpattern name is too long (maximum 128 code units)",
        extra_options: b"arDSWPT",
        lax_quantifiers: true,
        needs_hex_digits: true,
        missing_assertion: "atomic assertion expected after (?( or (?(?C)",
        missing_digits: r"digits missing after \x or in \x{} or \o{} or \N{U+}",
    },
    cannot: "cannot",
    preceded: "preceded",
    socket_paths: (&['/', '@'], "Must be a valid path or abstract socket"),
    extra_backend_fields: &["via", "authority", "wait_timeout", "wait_limit"],
    extra_probe_fields: &["expect_close"],
    folding: Folding::OnRequest,
    missing_builtin_subs: &["refresh"],
    relative_glob_refusal: "+glob can only be used with absolute paths or relative paths \
                            starting with './'",
    fails_with_format: false,
    ..V7_1
};

static V9_0: Release = Release {
    name: "9.0",
    version: "vinyl-cache-9.0.1 revision 423648c4cb6b225b3268ffc337354ea938f5efee",
    product: "Vinyl Cache",
    resolves_aliases: true,
    duration_fields: &["obj.ttl", "obj.age", "obj.grace", "obj.keep", "obj.last_hit"],
    panics_on_any_label: false,
    folding: Folding::ByDefault,
    acl_flag_refusals: [
        "Unknown ACL flag. Valid ACL flags are `log`, `fold`, `pedantic` and `table`:\n",
        "Valid ACL flags are `log`, `fold`, `pedantic` and `table`:\n",
    ],
    keywords: &["acl", "sub", "backend", "probe", "import", "vcl", "unused"],
    builtin_version_line: 51,
    marks_statement_start: true,
    refuses_integer_exponents: true,
    probes_have_text: true,
    missing_builtin_subs: &[],
    ..V7_7
};
