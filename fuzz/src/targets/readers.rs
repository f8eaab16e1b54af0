//! What reads a user's text: vector and scenario files, templates, faults and addresses.

use wiredouble::{Endpoint, Fault};
use wiredouble_conformance::internal::{Template, Vector, parse_file, parse_scenario};

pub(crate) fn run(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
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

fn check_vector(vector: &Vector) {
    vector.sample_frames();
    let labels = |it: &Vector| Vec::from_iter(it.runs().into_iter().map(|run| it.label(run)));
    let again = parse_file("again", vector.to_toml()).expect("what `show` prints is not read");
    assert_eq!(Vec::from_iter(again.iter().map(labels)), [labels(vector)]);
}
