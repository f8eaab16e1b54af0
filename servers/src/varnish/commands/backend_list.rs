//! `backend.list`.

use std::net::IpAddr;
use std::time::Duration;

use super::{Call, Done, backend};
use crate::varnish::Health;
use crate::varnish::daemon::Refusal;
use crate::varnish::daemon::health::{self, Condition, History};
use crate::varnish::daemon::vcls::Loaded;
use crate::varnish::format::{http_date, table, timestamp};
use crate::varnish::vcl::{BackendKind, Director, Membership, Probe};

/// What a probe that a test made succeed is said to take, in seconds.
const RESPONSE_TIME: f64 = 0.001;

/// A line of the list, with what `-p` adds to it in both forms.
struct Row {
    name: String,
    class: String,
    admin: String,
    /// Good probes or healthy members, out of how many, and what that makes it.
    score: (usize, usize, Health),
    changed: Duration,
    /// IPv4 first, which is the one that probes use.
    addresses: Vec<IpAddr>,
    details: String,
    json_details: Option<Vec<String>>,
}

pub(super) fn list(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let flags = arguments.iter().take_while(|word| word.starts_with('-'));
    let mut has_details = false;
    for flag in flags.clone().flat_map(|word| word.chars().skip(1)) {
        match flag {
            'j' => call.is_json = true,
            'p' => has_details = true,
            _ => return Err(Refusal::param(format!("Invalid flag {flag}"))),
        }
    }
    let pattern = match &arguments[flags.count()..] {
        [] => "*",
        [pattern] => pattern,
        _ => return Err(Refusal::param("Too many arguments")),
    };
    let mut rows = Vec::new();
    for (vcl, backends) in backend::select(call, pattern)? {
        let vcl = call.state.vcls.at(vcl);
        let health = health::effective(vcl.backends(), &vcl.conditions, call.now);
        rows.extend(backends.into_iter().map(|index| row(vcl, index, &health, call.now)));
    }
    if call.is_json {
        return write_json(call, rows, has_details);
    }
    let mut text = String::from("Backend name\tAdmin\tProbe\tHealth\tLast change\n");
    for Row { name, admin, score: (good, all, health), changed, details, .. } in rows {
        text += &format!("{name}\t{admin}\t{good}/{all}\t{health}\t{}\n", http_date(changed));
        text += if has_details { &details } else { "" };
    }
    table::write(call.state.release, &text, &mut call.out);
    Ok(())
}

fn write_json(call: &mut Call<'_>, rows: Vec<Row>, has_details: bool) -> Done {
    call.begin_json(3);
    let lists_addresses = has_details && call.state.release.lists_addresses;
    let entries = rows.into_iter().map(|row| {
        let (good, all, health) = row.score;
        let mut fields = vec![
            format!("\"type\": \"{}\"", row.class),
            format!("\"admin_health\": \"{}\"", row.admin),
            format!("\"probe_message\": [{good}, {all}, \"{health}\"]"),
        ];
        let details = row.json_details.filter(|_| has_details);
        if let Some(details) = details {
            fields.push(object("probe_details", &details));
        }
        for address in row.addresses.iter().filter(|_| lists_addresses) {
            let version = if address.is_ipv4() { 4 } else { 6 };
            fields.push(format!("\"ipv{version}\": \"{address}\""));
        }
        fields.push(format!("\"last_change\": {}", timestamp(row.changed)));
        object(&row.name, &fields)
    });
    let body = match entries.collect::<Vec<_>>().join(",\n") {
        none if none.is_empty() => "  ".into(),
        entries => format!("    {}", entries.replace('\n', "\n    ")),
    };
    call.out.put_lines(format!(",\n  {{\n{body}\n  }}"));
    call.end_json()
}

fn object(key: &str, fields: &[String]) -> String {
    match fields {
        [] => format!("\"{key}\": {{}}"),
        _ => format!("\"{key}\": {{\n  {}\n}}", fields.join(",\n").replace('\n', "\n  ")),
    }
}

fn row(vcl: &Loaded, index: usize, health: &[Health], now: Duration) -> Row {
    let (backend, condition) = (&vcl.backends()[index], &vcl.conditions[index]);
    let mut row = Row {
        name: format!("{}.{}", vcl.name, backend.name),
        class: "backend".into(),
        admin: "healthy".into(),
        score: (0, 0, Health::Healthy),
        changed: condition.changed,
        addresses: Vec::new(),
        details: String::new(),
        json_details: Some(Vec::new()),
    };
    match &backend.kind {
        BackendKind::Server { addresses, probe } => {
            row.addresses.clone_from(addresses);
            if let Some(probe) = probe {
                row.add_probe(probe, condition, now);
            }
        }
        // It has its member's health, but does not list it.
        BackendKind::Director(director) if director.class == "saintmode" => {
            (row.class, row.json_details) = (director.class.clone(), None);
            (row.admin, row.score.2) = ("probe".into(), health[index]);
        }
        BackendKind::Director(director) if director.reports_health() => {
            row.add_members(director, vcl, health)
        }
        BackendKind::Director(director) => {
            (row.class, row.json_details) = (director.class.clone(), None);
        }
    }
    row.admin = condition.admin.map_or(row.admin, |forced| forced.to_string());
    row
}

impl Row {
    fn add_probe(&mut self, probe: &Probe, condition: &Condition, now: Duration) {
        let History { happy, answered, good, health } = condition.history(probe, now);
        let Probe { threshold, window, .. } = *probe;
        let over = |is_family| if is_family { answered } else { 0 };
        let is_ipv6 = self.addresses.first().is_some_and(IpAddr::is_ipv6);
        let bitmaps = [
            ('4', "Good IPv4", over(!is_ipv6)),
            ('6', "Good IPv6", over(is_ipv6)),
            ('U', "Good UNIX", 0),
            ('x', "Error Xmit", 0),
            ('X', "Good Xmit", answered),
            ('r', "Error Recv", 0),
            ('R', "Good Recv", answered),
            ('H', "Happy", happy),
        ];
        self.admin = "probe".into();
        self.score = (good as usize, window as usize, health);
        self.details = format!(
            " Current states  good: {good:2} threshold: {threshold:2} window: {window:2}\n  \
             Average response time of good probes: {:.6}\n  Oldest {} Newest\n",
            if answered == 0 { 0.0 } else { RESPONSE_TIME },
            "=".repeat(50),
        );
        // The table leaves out a row with no bit set, except that of happy probes. JSON has them
        // all.
        for (mark, name, bits) in
            bitmaps.iter().filter(|(mark, _, bits)| *bits != 0 || *mark == 'H')
        {
            // The oldest probe is in the highest bit, and is shown first.
            let marks = (0..64).rev().map(|bit| if bits >> bit & 1 == 1 { *mark } else { '-' });
            self.details += &format!("  {} {name}\n", String::from_iter(marks));
        }
        self.details += "\n";
        let counts = [("good", good), ("threshold", threshold), ("window", window)];
        let bitmaps = bitmaps.map(|(mark, _, bits)| format!("\"bits_{mark}\": {bits}"));
        let counts = counts.map(|(key, count)| format!("\"{key}\": {count}"));
        self.json_details = Some([&bitmaps[..], &counts].concat());
    }

    fn add_members(&mut self, director: &Director, vcl: &Loaded, health: &[Health]) {
        let healthy =
            director.members.iter().filter(|member| health[member.backend] == Health::Healthy);
        let (good, total_weight) =
            healthy.fold((0, 0.0), |(count, sum), member| (count + 1, sum + member.weight));
        let changes = director.members.iter().map(|member| vcl.conditions[member.backend].changed);
        self.changed = changes.fold(self.changed, Duration::max);
        (self.class, self.admin) = (director.class.clone(), "probe".into());
        self.score = (good, director.members.len(), Health::when(good > 0));

        let (heading, mut fields) = match director.class.as_str() {
            "fallback" => ("Current\tHealth", vec![format!("\"sticky\": {}", director.is_sticky)]),
            "random" => ("Weight\tHealth", vec![format!("\"total_weight\": {total_weight:.6}")]),
            "shard" => (
                "Ident\tHealth\tRampup  Remaining",
                vec!["\"warmup\": 0.000000".into(), "\"rampup_duration\": 0.000000".into()],
            ),
            _ => ("Weight\tHealth", Vec::new()),
        };
        self.details = format!("\n\tBackend\t{heading}\n");
        let mut members = Vec::new();
        for (place, Membership { backend, weight, ident }) in director.members.iter().enumerate() {
            let name = &vcl.backends()[*backend].name;
            let ident = ident.as_ref().unwrap_or(name);
            let member =
                Member { ident, is_first: place == 0, health: health[*backend], weight: *weight };
            let (cells, fields) = member.describe(&director.class, total_weight);
            self.details += &format!("\t{name}\t{cells}\n");
            members.push(object(name, &fields));
        }
        self.details += "\n";
        fields.push(if members.is_empty() {
            // Unlike the other empty objects, varnishd spreads this one over three lines.
            "\"backends\": {\n  \n}".into()
        } else {
            object("backends", &members)
        });
        self.json_details = Some(fields);
    }
}

struct Member<'a> {
    ident: &'a str,
    is_first: bool,
    health: Health,
    weight: f64,
}

impl Member<'_> {
    /// Its cells in the table, and its fields in JSON.
    fn describe(&self, class: &str, total_weight: f64) -> (String, Vec<String>) {
        let Self { ident, is_first, health, weight } = *self;
        let share = f64::from(health == Health::Healthy);
        let health_field = format!("\"health\": \"{health}\"");
        match class {
            "fallback" => (
                format!("{}\t{health}", if is_first { "*" } else { "" }),
                vec![format!("\"current\": {is_first}"), health_field],
            ),
            "random" => {
                let percent =
                    if total_weight > 0.0 { 100.0 * share * weight / total_weight } else { 0.0 };
                let weight = format!("\"weight\": {:.6}", share * weight);
                (format!("{percent:6.2}%\t{health}"), vec![weight, health_field])
            }
            "shard" => (
                format!("{ident}\t{health}\t{:6.2}%    0.000s", 100.0 * share),
                vec![
                    format!("\"ident\": \"{ident}\""),
                    health_field,
                    format!("\"rampup\": {share:.6}"),
                    "\"rampup_remaining\": 0.000".into(),
                ],
            ),
            _ => (format!("-\t{health}"), vec![health_field]),
        }
    }
}
