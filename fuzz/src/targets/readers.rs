//! What reads a user's text: vector and scenario files, templates, faults and addresses.
//!
//! After a first separator, each part is a file in a folder of vectors.

use wiredouble::{Endpoint, Fault};
use wiredouble_conformance::internal::{
    Item, PROTOCOLS, Source, Template, Vector, dialects, load, parse_file, parse_scenario,
};

use crate::script::SEPARATOR;

/// The loader reads only the first three.
const FILES: [&str; 5] = ["a.toml", "b.TOML", "below/c.toml", "notes.txt", ".hidden.toml"];

pub fn run(input: &[u8]) {
    if let [SEPARATOR, files @ ..] = input {
        return check_folder(files);
    }
    check_spelling(&input[..input.len().min(256)]);
    let Ok(text) = str::from_utf8(input) else { return };
    for protocol in PROTOCOLS.iter().filter(|_| text.starts_with('{')) {
        let mut source = Source::blank(protocol.name());
        let read = source.add_options(text, None).and_then(|()| protocol.read_scenario(source));
        assert!(read.err().is_none_or(|error| !error.to_string().is_empty()), "no cause");
    }
    match parse_file("input", text) {
        Ok(vectors) => vectors.iter().for_each(check_vector),
        Err(error) => assert!(format!("{error:#}").starts_with("input"), "no place: {error:#}"),
    }
    if let Err(error) = parse_scenario("input", text) {
        assert!(format!("{error:#}").starts_with("input"), "no place: {error:#}");
    }
    if let Ok(template) = Template::parse(text) {
        assert_eq!(Template::parse(&template.to_string()).unwrap(), template);
    }
    if let Ok(fault) = text.parse::<Fault>() {
        assert_eq!(fault.to_string().parse::<Fault>().unwrap().to_string(), fault.to_string());
    }
    if let Ok(endpoint) = text.parse::<Endpoint>() {
        assert_eq!(endpoint.to_string().parse::<Endpoint>().unwrap(), endpoint);
    }
}

/// What the recorder writes for these bytes is read as the same bytes.
fn check_spelling(bytes: &[u8]) {
    let (dialect, literal) = (dialects()[bytes.len() % PROTOCOLS.len()], Template::literal(bytes));
    for written in [Item::write_bytes(bytes), Item::write_frame(&literal, dialect)] {
        assert_eq!(Item::parse(&written, dialect).unwrap().template(), Some(&literal), "{written}");
    }
}

fn check_folder(files: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("below")).unwrap();
    for (name, content) in FILES.iter().zip(files.split(|byte| *byte == SEPARATOR)) {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    if let Err(error) = load(&dialects(), Vec::new(), &[folder.path().into()]) {
        let said = format!("{error:#}");
        let names = |file: &&str| said.contains(&folder.path().join(file).display().to_string());
        assert!(FILES[..3].iter().any(names), "no place: {said}");
    }
}

fn check_vector(vector: &Vector) {
    vector.sample_frames();
    let labels = |it: &Vector| Vec::from_iter(it.runs().into_iter().map(|run| it.label(run)));
    let again = parse_file("again", vector.to_toml()).expect("what `show` prints is not read");
    assert_eq!(Vec::from_iter(again.iter().map(labels)), [labels(vector)]);
}
