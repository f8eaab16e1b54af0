use std::fmt;

/// A Linux error number, whatever the host. A syscall's result is its negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub i32);

crate::newtype::impl_number!(Errno, i32);

macro_rules! errnos {
    ($($name:ident = $number:literal $text:literal)*) => {
        impl Errno {
            $(#[doc = $text] pub const $name: Self = Self($number);)*
        }

        impl fmt::Display for Errno {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($number => f.write_str($text),)*
                    number => write!(f, "Unknown error {number}"),
                }
            }
        }
    };
}

errnos! {
    EPERM = 1 "Operation not permitted"
    ENOENT = 2 "No such file or directory"
    ESRCH = 3 "No such process"
    EIO = 5 "Input/output error"
    ENXIO = 6 "No such device or address"
    E2BIG = 7 "Argument list too long"
    ENOEXEC = 8 "Exec format error"
    EBADF = 9 "Bad file descriptor"
    EAGAIN = 11 "Resource temporarily unavailable"
    ENOMEM = 12 "Cannot allocate memory"
    EACCES = 13 "Permission denied"
    EFAULT = 14 "Bad address"
    EBUSY = 16 "Device or resource busy"
    EEXIST = 17 "File exists"
    EXDEV = 18 "Invalid cross-device link"
    ENODEV = 19 "No such device"
    ENOTDIR = 20 "Not a directory"
    EISDIR = 21 "Is a directory"
    EINVAL = 22 "Invalid argument"
    EMFILE = 24 "Too many open files"
    ENOTTY = 25 "Inappropriate ioctl for device"
    ETXTBSY = 26 "Text file busy"
    EFBIG = 27 "File too large"
    ENOSPC = 28 "No space left on device"
    ESPIPE = 29 "Illegal seek"
    EPIPE = 32 "Broken pipe"
    ERANGE = 34 "Numerical result out of range"
    ENAMETOOLONG = 36 "File name too long"
    ENOSYS = 38 "Function not implemented"
    ENOTEMPTY = 39 "Directory not empty"
    ELOOP = 40 "Too many levels of symbolic links"
}

impl Errno {
    /// Inside the simulated kernel: try again once something has changed. No client sees it.
    pub(super) const WOULD_BLOCK: Self = Self(512);

    /// Fails with this error if `condition` holds.
    pub(super) fn when(self, condition: bool) -> Result<(), Self> {
        if condition { Err(self) } else { Ok(()) }
    }
}

impl std::error::Error for Errno {}
