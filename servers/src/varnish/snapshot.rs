//! What a test can see of the daemon's state.

use std::time::SystemTime;

/// A loaded VCL or a label.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Vcl {
    /// Its name.
    pub name: String,
    /// Whether it serves requests.
    pub is_active: bool,
    /// What `vcl.state` set.
    pub state: VclState,
    /// Its temperature. One that is not warm but still held is listed as `busy`.
    pub is_warm: bool,
    /// How many holds it has, which is the fourth column of `vcl.list`.
    pub busy: usize,
    /// Whether it was discarded, and lingers because it is held.
    pub is_discarded: bool,
    /// For a label, the VCL that it points to.
    pub target: Option<String>,
    /// Its text, without included files. A label gives that of its target.
    pub source: String,
}

/// The second column of `vcl.list`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum VclState {
    /// Warm while in use, and cold after `vcl_cooldown`.
    Auto,
    /// Kept cold.
    Cold,
    /// Kept warm.
    Warm,
    /// A label, which is always warm.
    Label,
}

impl VclState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Cold => "cold",
            Self::Warm => "warm",
            Self::Label => "label",
        }
    }
}

/// A ban that the daemon accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ban {
    /// Its conditions, as `ban.list` writes them.
    pub expression: String,
    /// When it came.
    pub time: SystemTime,
    /// Whether it has no more effect, as when a twin followed it.
    pub is_completed: bool,
    /// Whether `ban.list` still has a line for it.
    pub is_listed: bool,
}

/// A backend or director of a loaded VCL.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backend {
    /// As `backend.list` names it, such as `boot.default`.
    pub name: String,
    /// What `backend.set_health` forced, or `None` for `auto`.
    pub admin: Option<Health>,
    /// The health that counts: the forced one, or else that of its probe or members.
    pub health: Health,
}

/// Whether a backend may get requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// It may.
    Healthy,
    /// It may not.
    Sick,
}

impl Health {
    pub(crate) fn when(is_healthy: bool) -> Self {
        if is_healthy { Self::Healthy } else { Self::Sick }
    }
}

impl std::fmt::Display for Health {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Healthy => "healthy",
            Self::Sick => "sick",
        })
    }
}
