//! Draws text from rules such as `name := one | another «rule»`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use arbitrary::Unstructured;

/// Begins an input that holds choices for a grammar instead of text.
pub(crate) const DRAWN: u8 = 0x1d;

/// Scripts that harm nothing, so that they may also run in the native guest. The rule is `script`.
pub static HARMLESS_SCRIPTS: LazyLock<Grammar> = LazyLock::new(|| {
    let shell = include_str!("../grammars/harmless-shell.txt");
    Grammar::read(&[shell, include_str!("../grammars/harmless-utilities.txt")])
});

/// Makes the files in `/tmp/w` that those scripts work on.
pub const SCENE: &str = r"mkdir -p /tmp/w/d/e /tmp/w/empty && cd /tmp/w &&
    printf 'pear 3\napple 10\nApple 2\n\nfig 10\nfig 10\n' > a &&
    printf 'x:1:one\ny:22:two\tb\nno end' > b && printf '\0\1ab\377\n' > bin &&
    printf 'echo sourced $#\nv=set\n' > lib && printf '#!/bin/sh\necho run $1\nexit 3\n' > run &&
    : > none && seq 12 > d/n && chmod 755 run && ln -s a link && ln -s gone dangling";

/// Below this depth a rule takes its first choice, which must lead to an end.
const DEEPEST: usize = 9;

/// Rules by name, each with its choices.
#[derive(Debug)]
pub struct Grammar(BTreeMap<&'static str, Vec<&'static str>>);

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

    /// `choose` gives a number below the one that it is given.
    pub fn draw(&self, rule: &str, choose: &mut dyn FnMut(usize) -> usize) -> String {
        self.expand(rule, choose, 0).replace('⏎', "\n")
    }

    /// Once the bytes are used up, each rule takes its first choice.
    pub(crate) fn draw_from(&self, rule: &str, bytes: &[u8]) -> String {
        let mut source = Unstructured::new(bytes);
        self.draw(rule, &mut |count| source.choose_index(count).unwrap_or(0))
    }

    fn expand(&self, rule: &str, choose: &mut dyn FnMut(usize) -> usize, depth: usize) -> String {
        let choices = self.0.get(rule).expect(rule);
        let choice = choices[if depth > DEEPEST { 0 } else { choose(choices.len()) }];
        let mut parts = choice.split('«');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let (inner, after) = part.split_once('»').expect(choice);
            text += &self.expand(inner, choose, depth + 1);
            text += after;
        }
        text
    }
}
