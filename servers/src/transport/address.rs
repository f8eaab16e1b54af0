//! Reading an endpoint from its URI, and turning it into socket addresses.

use std::io;
use std::net::ToSocketAddrs;
use std::str::FromStr;

use socket2::SockAddr;

use crate::Error;
use crate::endpoint::{Endpoint, VSOCK_ANY};
use crate::text::Quoted;

/// The longest socket path that the platform's `sockaddr_un` holds.
pub(super) const LONGEST_SOCKET_PATH: usize = if cfg!(target_os = "linux") { 107 } else { 103 };

impl Endpoint {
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

impl FromStr for Endpoint {
    type Err = Error;

    fn from_str(uri: &str) -> Result<Self, Error> {
        parse(uri).map_err(|problem| {
            Error::Invalid(format!("{} is not an address: {problem}", Quoted(uri.as_bytes())))
        })
    }
}

fn parse(uri: &str) -> Result<Endpoint, &'static str> {
    const FORMS: &str =
        "write unix:///path, tcp://host:port, vsock://cid:port or hybrid-vsock:///path:port";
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
    #[case("hybrid:///v.sock:1", "hybrid-vsock:///path:port")]
    #[case("tcp://a", "the port is missing")]
    #[case("tcp://a:65536", "up to 65535")]
    #[case("unix://", "the path is missing")]
    #[case("vsock://x:1", "context id")]
    fn a_bad_uri_is_explained(#[case] uri: &str, #[case] cause: &str) {
        let error = uri.parse::<Endpoint>().unwrap_err().to_string();
        assert!(error.contains(uri) && error.contains(cause), "{error}");
    }
}
