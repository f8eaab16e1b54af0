//! What a release calls itself and its places.

use wiredouble::varnish::Profile;

pub(super) struct Names {
    pub(super) program: &'static str,
    /// As the refusal of a second daemon spells it.
    pub(super) running: &'static str,
    /// Where a relative `-n` leads.
    pub(super) state_folder: &'static str,
    /// The variable that stands in for `-n`.
    pub(super) folder_variable: Option<&'static str>,
    pub(super) vcl_path: &'static str,
    /// The user whom the default jail needs.
    pub(super) manager: &'static str,
    /// How serious its own end by a signal is to it.
    pub(super) signal_level: &'static str,
}

const VARNISH: Names = Names {
    program: "varnishd",
    running: "Varnishd",
    state_folder: "/var/lib/varnish",
    folder_variable: Some("VARNISH_DEFAULT_N"),
    vcl_path: "/etc/varnish:/usr/share/varnish/vcl",
    manager: "varnish",
    signal_level: "Error",
};

const VINYL: Names = Names {
    program: "vinyld",
    running: "vinyld",
    state_folder: "/var/lib/vinyl-cache",
    folder_variable: Some("VINYL_DEFAULT_N"),
    vcl_path: "/etc/vinyl-cache:/usr/share/vinyl-cache/vcl",
    manager: "vinyl",
    signal_level: "Info",
};

pub(super) fn of(profile: Profile) -> Names {
    match profile {
        Profile::V7_1 => Names { folder_variable: None, ..VARNISH },
        Profile::V7_7 => VARNISH,
        _ => VINYL,
    }
}
