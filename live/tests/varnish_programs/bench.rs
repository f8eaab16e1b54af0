//! A real varnishd beside the emulator. An edit may make a host name, so it has no network.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use wiredouble::varnish::Varnishd;
use wiredouble_live::varnish::{folder, root};

pub(crate) const MODULES: [&str; 9] =
    ["accept", "bodyaccess", "header", "saintmode", "str", "tcp", "var", "vsthrottle", "xkey"];

const ENVIRONMENT: [(&str, &str); 3] = [("SITE", "shop"), ("WEIGHT", "3"), ("EMPTY", "")];

/// A status, and the text that comes with it.
pub(crate) type Answer = (u16, String);

pub(crate) struct Verdicts {
    pub(crate) real: Answer,
    pub(crate) emulated: Answer,
    pub(crate) assumptions: Vec<String>,
}

pub(crate) struct Bench {
    profile: String,
    real: Child,
    replies: BufReader<ChildStdout>,
    loaded: u32,
    _folder: TempDir,
}

impl Bench {
    pub(crate) fn start(profile: &str) -> Result<Self> {
        let (folder, inside) = folder(profile)?;
        let mut command = Command::new("unshare");
        command.args(["--net", "chroot"]).arg(root(profile)).envs(ENVIRONMENT);
        command.args(["varnishd", "-d", "-j", "none", "-a", ":0", "-T", "none", "-f", "", "-n"]);
        command.arg(inside).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut real = command.spawn()?;
        let replies = BufReader::new(real.stdout.take().context("it has no output")?);
        let mut bench = Self { profile: profile.into(), real, replies, loaded: 0, _folder: folder };
        bench.read_reply()?;
        // The same warnings, in a third of the time.
        let (_, shown) = bench.ask("param.show -j cc_command")?;
        let shown: serde_json::Value = serde_json::from_str(&shown)?;
        let compiler = shown[3]["value"].as_str().context("no cc_command")?;
        let quick = compiler.replace("%D", "%D -O0 -g0").replace("-o %o", "-O0 -g0 -o %o");
        let boot = r#"vcl.inline boot "vcl 4.1; backend b none;""#;
        for line in [&format!("param.set cc_command {quick:?}"), boot, "vcl.use boot", "start"] {
            let (status, text) = bench.ask(line)?;
            ensure!(status == 200, "{line}: {text}");
        }
        Ok(bench)
    }

    fn read_reply(&mut self) -> Result<Answer> {
        let mut head = String::new();
        self.replies.read_line(&mut head)?;
        let (status, length) = head.trim().split_once(' ').context("varnishd has ended")?;
        let mut body = vec![0; length.trim().parse::<usize>()? + 1];
        self.replies.read_exact(&mut body)?;
        Ok((status.parse()?, String::from_utf8_lossy(&body).trim_end().into()))
    }

    fn ask(&mut self, line: &str) -> Result<Answer> {
        writeln!(self.real.stdin.as_ref().context("it has no input")?, "{line}")?;
        self.read_reply()
    }

    /// For a program that loads, the text is what `backend.list` says of each name but its time.
    pub(crate) fn load(&mut self, program: &str) -> Result<Verdicts> {
        let builder =
            Varnishd::builder().profile(self.profile.parse()?).environment(ENVIRONMENT).isolated();
        let installed = MODULES.iter().filter(|_| self.profile != "9.0");
        let builder = installed.fold(builder, |builder, name| builder.vmod(name));
        let emulator = builder.files([("/etc/passwd", "root")]).start()?;
        let emulate = |words: &[&str]| {
            let reply = emulator.command(words);
            (reply.status.0, reply.text().trim_end().to_owned())
        };
        self.loaded += 1;
        let name = format!("v{}", self.loaded);
        let all = format!("{name}.*");
        let mut real = self.ask(&format!("vcl.inline {name} << THE_END\n{program}\nTHE_END"))?;
        let mut emulated = emulate(&["vcl.inline", &name, &format!("{program}\n")]);
        if real.0 == 200 {
            real.1 = without_times(&self.ask(&format!("backend.list -p {all}"))?.1);
            self.ask(&format!("vcl.discard {name}"))?;
        }
        if emulated.0 == 200 {
            emulated.1 = without_times(&emulate(&["backend.list", "-p", &all]).1);
        }
        let assumptions = emulator.journal().assumptions().map(Into::into).collect();
        Ok(Verdicts { real, emulated, assumptions })
    }
}

/// The history of a probe goes too, since it tells the time.
fn without_times(list: &str) -> String {
    let is_date = |word: &&str| word.len() == 4 && word.ends_with(',');
    let words = |line: &str| {
        Vec::from_iter(line.split_whitespace().take_while(|it| !is_date(it))).join(" ")
    };
    let is_history = |line: &&str| line.contains("----") || line.contains("Current states");
    Vec::from_iter(list.lines().filter(|line| !is_history(line)).map(words)).join("\n")
}

impl Drop for Bench {
    fn drop(&mut self) {
        // With `-d`, varnishd ends when its input does.
        drop(self.real.stdin.take());
        let _ = self.real.wait();
    }
}
