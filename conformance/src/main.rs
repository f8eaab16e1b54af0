//! The `wiredouble` command.

fn main() -> std::process::ExitCode {
    wiredouble_conformance::internal::main()
}
