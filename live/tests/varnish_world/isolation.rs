//! What `isolated` hides of a machine that has Varnish and its modules installed.

use rstest::rstest;
use wiredouble::varnish::Varnishd;

#[rstest]
#[case("import xkey; backend b none;")]
#[case(r#"include "default.vcl";"#)]
#[case(r#"backend b { .host = "::1"; .port = "ssh"; }"#)]
#[ignore = "needs varnish, varnish-modules and /etc/services"]
fn what_is_installed_is_shut_out(#[case] body: &str) {
    let builder = Varnishd::builder().vcl(&format!("vcl 4.1; {body}"));
    drop(builder.clone().start().unwrap());
    builder.isolated().start().unwrap_err();
}
