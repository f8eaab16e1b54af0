use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{fmt, io};

use socket2::SockAddr;

use crate::Error;
use crate::text::Quoted;

/// The longest socket path that the platform's `sockaddr_un` holds.
pub(super) const LONGEST_SOCKET_PATH: usize = if cfg!(target_os = "linux") { 107 } else { 103 };

/// vsock's wildcard, for both the context id and the port.
const VSOCK_ANY: u32 = u32::MAX;

/// Where an emulator listens. `Display` and `FromStr` use the URI.
///
/// ```
/// let endpoint: wiredouble::Endpoint = "tcp://127.0.0.1:6082".parse()?;
/// assert_eq!(endpoint.port(), Some(6082));
/// # Ok::<(), wiredouble::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Endpoint {
    /// `unix:///path`
    Unix(PathBuf),
    /// `tcp://host:port`. A listener given port 0 takes a free one.
    Tcp {
        /// A name or an address, without brackets.
        host: String,
        /// The port.
        port: u16,
    },
    /// `vsock://cid:port`. A listener given port 0 takes a free one.
    Vsock {
        /// The context id: 1 is loopback, and `u32::MAX`, written `any`, the wildcard.
        cid: u32,
        /// The port.
        port: u32,
    },
    /// `hybrid-vsock:///path:port`: a unix socket on which each connection begins with
    /// `CONNECT <port>`, as under Firecracker and Cloud Hypervisor.
    HybridVsock {
        /// The unix socket.
        path: PathBuf,
        /// The guest's port.
        port: u32,
    },
}

impl Endpoint {
    /// A free TCP port on 127.0.0.1.
    pub fn loopback() -> Self {
        Self::Tcp { host: "127.0.0.1".into(), port: 0 }
    }

    /// The socket file, if there is one.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Unix(path) | Self::HybridVsock { path, .. } => Some(path),
            Self::Tcp { .. } | Self::Vsock { .. } => None,
        }
    }

    /// The TCP host or the vsock context id.
    pub fn host(&self) -> Option<String> {
        match self {
            Self::Tcp { host, .. } => Some(host.clone()),
            Self::Vsock { cid, .. } => Some(cid.to_string()),
            Self::Unix(_) | Self::HybridVsock { .. } => None,
        }
    }

    /// The TCP or vsock port.
    pub fn port(&self) -> Option<u32> {
        match self {
            Self::Tcp { port, .. } => Some(u32::from(*port)),
            Self::Vsock { port, .. } | Self::HybridVsock { port, .. } => Some(*port),
            Self::Unix(_) => None,
        }
    }

    /// The address for `TcpStream::connect`, if the host is an IP address.
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        let Self::Tcp { host, port } = self else { return None };
        Some(SocketAddr::new(host.parse().ok()?, *port))
    }

    /// Another port of the same server. Beside the unix socket `PATH`, port N is `PATH_N`.
    pub fn with_port(&self, port: u32) -> Result<Self, Error> {
        Ok(match self.clone() {
            Self::Unix(path) => {
                let mut path = path.into_os_string();
                path.push(format!("_{port}"));
                Self::Unix(path.into())
            }
            Self::Tcp { host, .. } => {
                let not_tcp = |_| Error::Invalid(format!("{port} is not a TCP port"));
                Self::Tcp { host, port: port.try_into().map_err(not_tcp)? }
            }
            Self::Vsock { cid, .. } => Self::Vsock { cid, port },
            Self::HybridVsock { path, .. } => Self::HybridVsock { path, port },
        })
    }

    /// The socket addresses to try, in order.
    pub(super) fn resolve(&self) -> io::Result<Vec<SockAddr>> {
        match self {
            Self::Unix(path) | Self::HybridVsock { path, .. } => {
                let length = path.as_os_str().len();
                if length > LONGEST_SOCKET_PATH {
                    return Err(io::Error::new(
                        io::ErrorKind::InvalidInput,
                        format!(
                            "the path is too long: {length} bytes, where a socket path holds \
                             {LONGEST_SOCKET_PATH}"
                        ),
                    ));
                }
                Ok(vec![SockAddr::unix(path)?])
            }
            Self::Tcp { host, port } => {
                Ok((host.as_str(), *port).to_socket_addrs()?.map(SockAddr::from).collect())
            }
            #[cfg(target_os = "linux")]
            Self::Vsock { cid, port } => {
                Ok(vec![SockAddr::vsock(*cid, if *port == 0 { VSOCK_ANY } else { *port })])
            }
            #[cfg(not(target_os = "linux"))]
            Self::Vsock { .. } => {
                Err(io::Error::new(io::ErrorKind::Unsupported, "vsock needs Linux"))
            }
        }
    }

    /// This endpoint with the address and port that the kernel gave its socket.
    pub(super) fn as_bound(&self, address: &SockAddr) -> Self {
        #[cfg(target_os = "linux")]
        if let Some((cid, port)) = address.as_vsock_address() {
            return Self::Vsock { cid, port };
        }
        address.as_socket().map_or_else(|| self.clone(), Self::from)
    }
}

impl From<SocketAddr> for Endpoint {
    fn from(address: SocketAddr) -> Self {
        Self::Tcp { host: address.ip().to_string(), port: address.port() }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
            Self::Tcp { host, port } if host.contains(':') => write!(f, "tcp://[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "tcp://{host}:{port}"),
            Self::Vsock { cid: VSOCK_ANY, port } => write!(f, "vsock://any:{port}"),
            Self::Vsock { cid, port } => write!(f, "vsock://{cid}:{port}"),
            Self::HybridVsock { path, port } => {
                write!(f, "hybrid-vsock://{}:{port}", path.display())
            }
        }
    }
}

impl FromStr for Endpoint {
    type Err = Error;

    fn from_str(uri: &str) -> Result<Self, Error> {
        parse(uri).map_err(|problem| {
            Error::Invalid(format!("{} is not an address: {problem}", Quoted(uri.as_bytes())))
        })
    }
}

fn parse(uri: &str) -> Result<Endpoint, &'static str> {
    const FORMS: &str = "write unix:///path, tcp://host:port or vsock://cid:port";
    const VSOCK_PORT: &str = "the port must be a 32-bit number";
    let (scheme, rest) = uri.split_once("://").ok_or(FORMS)?;
    let split_port = || rest.rsplit_once(':').ok_or("the port is missing");
    let path = |path: &str| (!path.is_empty()).then(|| path.into()).ok_or("the path is missing");
    match scheme {
        "unix" => Ok(Endpoint::Unix(path(rest)?)),
        "tcp" => {
            let (host, port) = split_port()?;
            let host = host.strip_prefix('[').and_then(|h| h.strip_suffix(']')).unwrap_or(host);
            Ok(Endpoint::Tcp {
                host: if host.is_empty() { "127.0.0.1" } else { host }.into(),
                port: port.parse().map_err(|_| "the port must be a number up to 65535")?,
            })
        }
        "vsock" => {
            let (cid, port) = split_port()?;
            let cid = match cid {
                "any" => VSOCK_ANY,
                _ => cid.parse().map_err(|_| "the context id must be a number or `any`")?,
            };
            Ok(Endpoint::Vsock { cid, port: port.parse().map_err(|_| VSOCK_PORT)? })
        }
        "hybrid-vsock" => {
            let (socket, port) = split_port()?;
            let port = port.parse().map_err(|_| VSOCK_PORT)?;
            Ok(Endpoint::HybridVsock { path: path(socket)?, port })
        }
        _ => Err(FORMS),
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    fn a_uri_survives_a_round_trip(
        #[values(
            "unix:///run/a b.vici",
            "tcp://localhost:6082",
            "tcp://[::1]:0",
            "vsock://1:5123",
            "vsock://any:5123",
            "hybrid-vsock:///run/v.sock:5123"
        )]
        uri: &str,
    ) {
        assert_eq!(uri.parse::<Endpoint>().unwrap().to_string(), uri);
    }

    #[rstest]
    #[case("127.0.0.1:80", "write unix:///path")]
    #[case("http://a:1", "write unix:///path")]
    #[case("tcp://a", "the port is missing")]
    #[case("tcp://a:65536", "up to 65535")]
    #[case("unix://", "the path is missing")]
    #[case("vsock://x:1", "context id")]
    fn a_bad_uri_is_explained(#[case] uri: &str, #[case] cause: &str) {
        let error = uri.parse::<Endpoint>().unwrap_err().to_string();
        assert!(error.contains(uri) && error.contains(cause), "{error}");
    }
}
