//! The exported JSON Schemas, held to the project's own files by an independent validator.

use std::process::Command;

#[test]
#[ignore = "needs Python's jsonschema"]
fn the_schemas_take_our_files_and_refuse_mistakes() {
    let folder = tempfile::tempdir().unwrap();
    let mut export = wiredouble_live::wiredouble();
    assert!(export.args(["vectors", "export"]).arg(folder.path()).status().unwrap().success());
    let python = std::env::var("WIREDOUBLE_PYTHON").unwrap_or("python3".into());
    let mut validate = Command::new(python);
    assert!(validate.arg("tests/schemas.py").arg(folder.path()).status().unwrap().success());
}
