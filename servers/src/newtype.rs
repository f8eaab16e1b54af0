//! What the types that wrap a number have in common.

/// Lets `$wrapper` convert to and from its number, and compare with it.
macro_rules! impl_number {
    ($wrapper:ty, $number:ty) => {
        impl From<$number> for $wrapper {
            fn from(number: $number) -> Self {
                Self(number)
            }
        }

        impl From<$wrapper> for $number {
            fn from(wrapper: $wrapper) -> Self {
                wrapper.0
            }
        }

        // Not the other way round, which would break the inference of `number == x.into()` in
        // every crate that depends on this one.
        impl PartialEq<$number> for $wrapper {
            fn eq(&self, number: &$number) -> bool {
                self.0 == *number
            }
        }
    };
}

pub(crate) use impl_number;
