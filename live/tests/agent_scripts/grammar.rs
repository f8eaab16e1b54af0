//! Draws text from rules such as `name := one | another «rule»`.

use std::collections::BTreeMap;

use wiredouble::model::Rng;

/// Below this depth a rule takes its first choice, which must lead to an end.
const DEEPEST: usize = 9;

pub(crate) struct Grammar(BTreeMap<&'static str, Vec<&'static str>>);

impl Grammar {
    /// `¦` separates choices, a line that starts with it goes on with the rule, and `⏎` is a newline.
    pub(crate) fn read(files: &[&'static str]) -> Self {
        let (mut rules, mut name) = (BTreeMap::<_, Vec<_>>::new(), "");
        let lines = files.iter().flat_map(|file| file.lines());
        for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let choices = match line.trim_start().strip_prefix('¦') {
                Some(more) => more,
                None => {
                    let choices;
                    (name, choices) = line.split_once(" :=").expect(line);
                    choices
                }
            };
            rules.entry(name).or_default().extend(choices.split('¦').map(str::trim));
        }
        Self(rules)
    }

    pub(crate) fn draw(&self, rule: &str, rng: &mut Rng) -> String {
        self.expand(rule, rng, 0).replace('⏎', "\n")
    }

    fn expand(&self, rule: &str, rng: &mut Rng, depth: usize) -> String {
        let choices = self.0.get(rule).expect(rule);
        let choice = if depth > DEEPEST { choices[0] } else { *rng.pick(choices) };
        let mut parts = choice.split('«');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let (inner, after) = part.split_once('»').expect(choice);
            text += &self.expand(inner, rng, depth + 1);
            text += after;
        }
        text
    }
}
