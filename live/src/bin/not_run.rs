//! Prints the arguments that keep `cargo test` from the live tests of releases that Debian no longer
//! has, and says why on standard error. If they ran, they would fail.

use wiredouble_live::release;

fn main() {
    for release in release::ALL.iter().filter(|it| it.may_move_on()) {
        if let Err(why) = release.check() {
            let profile = release.profile;
            eprintln!("NOT RUN: the live tests of profile {profile}: {why:#}");
            // As a vector's label has it, and as rstest writes it in a test's name.
            println!("--skip @{profile} --skip _{}_", profile.replace('.', "_"));
        }
    }
}
