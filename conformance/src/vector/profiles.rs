//! A profile's name, or a range of them such as `7.7..9.0`, of which either end may be left out.

use anyhow::{Result, ensure};

use crate::wire::Dialect;

/// Orders profiles by their releases.
pub(crate) fn age(profile: &str) -> Vec<u32> {
    profile.split('.').map(|number| number.parse().unwrap_or(0)).collect()
}

pub(super) fn covers(range: &str, profile: &str) -> bool {
    let (first, last) = range.split_once("..").unwrap_or((range, range));
    (first.is_empty() || age(first) <= age(profile))
        && (last.is_empty() || age(profile) <= age(last))
}

pub(super) fn check(dialect: &dyn Dialect, range: &str) -> Result<()> {
    let ends = range.split_once("..").map_or(vec![range], |(first, last)| {
        [first, last].into_iter().filter(|end| !end.is_empty()).collect()
    });
    ends.into_iter().try_for_each(|end| dialect.profile(end).map(drop))?;
    ensure!(
        dialect.profiles().iter().any(|it| covers(range, it)),
        "{range:?} has no profile in it"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::covers;

    #[rstest]
    #[case("7.7", "7.7")]
    #[case("7.7..", "7.7 7.10 9.0")]
    #[case("..7.7", "7.1 7.7")]
    #[case("7.7..7.10", "7.7 7.10")]
    #[case("9.0..7.1", "")]
    fn a_range_has_both_its_ends(#[case] range: &str, #[case] covered: &str) {
        let all = ["7.1", "7.7", "7.10", "9.0"].into_iter();
        assert_eq!(Vec::from_iter(all.filter(|it| covers(range, it))).join(" "), covered);
    }
}
