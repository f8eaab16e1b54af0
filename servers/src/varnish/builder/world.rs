//! The options that describe what surrounds the daemon: vmods, variables, files and host names.

use std::net::IpAddr;
use std::path::PathBuf;

use super::Options;
use crate::Builder;
use crate::varnish::format::widen;
use crate::varnish::vcl::{Disk, Vcc};

impl Builder<Options> {
    /// Lets VCL import this vmod, whether or not it is installed.
    ///
    /// Calls into those of varnish-modules are checked. Calls into any other are assumed to be
    /// right, unless [`vcc_file`](Self::vcc_file) gives its signatures.
    pub fn vmod(mut self, name: &str) -> Self {
        self.options.vmods.push(name.into());
        self
    }

    /// Lets VCL import the vmod that this `.vcc` file declares, and checks the calls into it.
    pub fn vcc_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.options.vccs.push(Vcc::File(path.into()));
        self
    }

    /// The same for the text of such a file.
    ///
    /// ```
    /// let varnishd = wiredouble::varnish::Varnishd::builder()
    ///     .vcc("$Module geo 3 Locates clients\n$Function STRING country(IP address)")
    ///     .start()?;
    /// let vcl = "vcl 4.1; import geo; backend b none; sub vcl_recv { geo.country(); }";
    /// assert!(varnishd.load_vcl("wrong", vcl).is_err());
    /// # Ok::<(), wiredouble::Error>(())
    /// ```
    pub fn vcc(mut self, text: impl AsRef<[u8]>) -> Self {
        self.options.vccs.push(Vcc::Text(text.as_ref().into()));
        self
    }

    /// Gives all the variables that `std.getenv` finds in `vcl_init`. Any other is then unset.
    ///
    /// Without this option, `vcl_init` is assumed to take a way on which it succeeds.
    pub fn environment(
        mut self,
        variables: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Self {
        let widened = variables.into_iter().map(|(name, value)| (widen(name), widen(value)));
        self.options.world.environment.get_or_insert_default().extend(widened);
        self
    }

    /// Gives all the files that `std.file_exists` and `std.fileread` find in `vcl_init`, each with
    /// its content.
    pub fn files(
        mut self,
        files: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Self {
        let widened = files.into_iter().map(|(path, content)| (widen(path), widen(content)));
        self.options.world.disk = Disk::Holding(widened.collect());
        self
    }

    /// Lets those two functions look at this machine's files instead.
    pub fn host_files(mut self) -> Self {
        self.options.world.disk = Disk::OfHost;
        self
    }

    /// Gives the host names that exist, as a hosts file does. Any other then fails to resolve.
    ///
    /// Without this option each name is assumed to resolve. `localhost` is 127.0.0.1 unless it is
    /// listed. A name that is given again gains addresses.
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::builder().hosts([("web", ["192.0.2.1".parse()?])]).start()?;
    /// varnishd.load_vcl("a", r#"vcl 4.1; backend b { .host = "web"; }"#)?;
    /// assert!(varnishd.load_vcl("b", r#"vcl 4.1; backend b { .host = "wbe"; }"#).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn hosts(
        mut self,
        hosts: impl IntoIterator<Item = (impl Into<String>, impl IntoIterator<Item = IpAddr>)>,
    ) -> Self {
        let owned = hosts.into_iter().map(|(name, all)| (name.into(), Vec::from_iter(all)));
        self.options.hosts.list(owned);
        self
    }

    /// Asks the system's resolver for each host name that [`hosts`](Self::hosts) does not give.
    ///
    /// As in the real daemon, nobody is served meanwhile. An [`engine`](Self::engine) never asks.
    pub fn system_resolver(mut self) -> Self {
        self.options.hosts.asks_system = true;
        self
    }
}
