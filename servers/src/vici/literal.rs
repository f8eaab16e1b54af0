//! Messages written in Rust source.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bytes::Bytes;

/// Builds a [`Message`](crate::vici::Message) from keys, lists and sections, with commas between.
///
/// A name is a word, which may hold hyphens, or a string, or an expression in parentheses. A value
/// is any expression that is [`ToValue`](crate::vici::ToValue). `[..items]` makes a list of all
/// that an iterator gives, and `..other` inserts another message.
///
/// ```
/// use wiredouble::vici::{Message, message};
///
/// let (name, addresses) = ("gw", vec!["192.0.2.1", "192.0.2.2"]);
/// let psk = message! { auth = "psk" };
/// let conn = message! {
///     (name) {
///         version = 1 + 1,
///         mobike = false,
///         remote_addrs = [..&addresses],
///         local { ..psk },
///         children { net { local_ts = ["10.1.0.0/16"] } },
///     }
/// };
///
/// let gw = conn.get_section("gw").unwrap();
/// assert_eq!(gw.get_str("mobike"), Some("no"));
/// assert_eq!(gw.get_list("remote_addrs").unwrap().len(), 2);
/// assert_eq!(message! { ike-id = 7 }, Message::new().value("ike-id", "7"));
/// ```
#[macro_export]
macro_rules! message {
    ($($content:tt)*) => {
        $crate::__message_entries!($crate::vici::Message::new(); $($content)*)
    };
}

/// Appends one entry after another to the message before the semicolon.
#[doc(hidden)]
#[macro_export]
macro_rules! __message_entries {
    ($so_far:expr;) => { $so_far };
    ($so_far:expr; , $($rest:tt)*) => { $crate::__message_entries!($so_far; $($rest)*) };
    ($so_far:expr; .. $other:expr $(, $($rest:tt)*)?) => {
        $crate::__message_entries!($so_far.append($other.into()); $($($rest)*)?)
    };
    ($so_far:expr; $name:tt $(- $part:tt)* { $($content:tt)* } $($rest:tt)*) => {
        $crate::__message_entries!(
            $so_far.section($crate::__message_name!($name $($part)*), $crate::message!($($content)*));
            $($rest)*
        )
    };
    ($so_far:expr; $name:tt $(- $part:tt)* = [.. $items:expr] $($rest:tt)*) => {
        $crate::__message_entries!(
            $so_far.list(
                $crate::__message_name!($name $($part)*),
                ::std::iter::IntoIterator::into_iter($items)
                    .map(|item| $crate::vici::ToValue::to_value(&item)),
            );
            $($rest)*
        )
    };
    ($so_far:expr; $name:tt $(- $part:tt)* = [$($item:expr),* $(,)?] $($rest:tt)*) => {
        $crate::__message_entries!(
            $so_far.list(
                $crate::__message_name!($name $($part)*),
                &[$($crate::vici::ToValue::to_value(&$item)),*] as &[::std::vec::Vec<u8>],
            );
            $($rest)*
        )
    };
    ($so_far:expr; $name:tt $(- $part:tt)* = $value:expr $(, $($rest:tt)*)?) => {
        $crate::__message_entries!(
            $so_far.value(
                $crate::__message_name!($name $($part)*),
                $crate::vici::ToValue::to_value(&$value),
            );
            $($($rest)*)?
        )
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __message_name {
    (($name:expr)) => { ::std::convert::AsRef::<str>::as_ref(&$name) };
    ($name:literal) => { ::std::concat!($name) };
    ($name:ident $($part:tt)*) => {
        ::std::concat!(::std::stringify!($name) $(, "-", ::std::stringify!($part))*)
    };
}

/// What [`message!`](crate::message) takes as a value: text, bytes, a whole number, an address, or
/// a `bool`, which is `yes` or `no`.
#[diagnostic::on_unimplemented(
    note = "write a list as `[a, b]` or `[..items]`, and a section as `name {{ ..message }}`"
)]
pub trait ToValue {
    /// The bytes on the wire.
    fn to_value(&self) -> Vec<u8>;
}

macro_rules! impl_to_value {
    ($($kind:ty),+ => |$it:ident| $bytes:expr) => {$(
        impl ToValue for $kind {
            fn to_value(&self) -> Vec<u8> {
                let $it = self;
                $bytes.into()
            }
        }
    )+};
}

impl_to_value!(str, String, Cow<'_, str> => |text| text.as_bytes());
impl_to_value!([u8], Vec<u8>, Bytes => |bytes| AsRef::<[u8]>::as_ref(bytes));
impl_to_value!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize => |number| number.to_string());
impl_to_value!(IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr => |address| address.to_string());
impl_to_value!(bool => |is_yes| if *is_yes { "yes" } else { "no" });

impl<const N: usize> ToValue for [u8; N] {
    fn to_value(&self) -> Vec<u8> {
        self.into()
    }
}

impl<T: ToValue + ?Sized> ToValue for &T {
    fn to_value(&self) -> Vec<u8> {
        (**self).to_value()
    }
}
