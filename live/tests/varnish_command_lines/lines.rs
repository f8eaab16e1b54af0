//! Makes command lines for varnishd. `DIR` stands for a folder that `main.rs` fills.

use wiredouble::model::Rng;

/// The test listens here.
pub(crate) const BUSY: &str = "127.0.0.1:7000";

/// A flag, values that some release takes, and values that some release refuses, each ended by `|`.
/// `PORT` stands for a port of the line's own, and `NEXT` for one a little above it.
type Values = (&'static str, &'static str, &'static str);

const ADDRESSES: Values = (
    "-a",
    ":0|:PORT|127.0.0.1:PORT|localhost:PORT|[::1]:PORT|[::]:PORT|0.0.0.0:PORT|127.0.0.2:NEXT|\
     :NEXT,PROXY|:PORT,HTTP|:0,proxy|web=:PORT|a-b_1=127.0.0.1:0,http|:PORT-NEXT|*:PORT|\
     \"127.0.0.1 PORT\"|127.1:PORT|:0, PROXY|127.0.0.1:|DIR/a.sock|uds=DIR/b.sock,PROXY|@wdPORT|\
     DIR/a.sock,user=varnish,group=varnish,mode=660|DIR/b.sock,mode=0777,HTTP|DIR/old.bin|\
     DIR/a.sock,user=nobody|DIR/a.sock,group=nogroup|",
    "6081|127.0.0.1:7000|:7000|192.0.2.1:PORT|[2001:db8::1]:PORT|:wd|:-1|:99999|:http|::1|\
     127.0.0.1|:80|[::1|[::1]PORT|[]:PORT|nowhere.invalid:PORT|:NEXT-PORT|:0-9|:65535-65536|:PORT-|\
     :0,h2|:0,|:0,HTTP,PROXY|:0,user=varnish|:0,=|127.0.0.1 PORT|1a=:0|a.b=:0|web=|=:0||,|:0\"|\
     http://localhost:PORT|a.sock|./a.sock|DIR/none/a.sock|DIR/folder|DIR/locked/a.sock|@|@a/b|\
     @wdPORT,mode=600|DIR/a.sock,user=nouser|DIR/a.sock,group=nogroup2|DIR/a.sock,user=0|\
     DIR/a.sock,mode=0|DIR/a.sock,mode=888|DIR/a.sock,mode=1777|DIR/a.sock,mode=|\
     DIR/a.sock,mode=rw|DIR/a.sock,mode=600,mode=600|DIR/a.sock,u=varnish|DIR/a.sock,owner=root|\
     DIR/a.sock,user=root,user=root|DIR/LONG|",
);

const STORAGES: Values = (
    "-s",
    "malloc|malloc,|malloc,256m|malloc,1G|malloc,1.5gb|malloc,1048576|default|default,100M|\
     Transient=malloc,10m|hot=malloc,2M|s0=malloc|debug|debug,lessspace,2m|file,DIR/new.bin,2M|\
     disk=file,DIR/folder,2m|file,DIR/old.bin|file,DIR/old.bin,,8k|file,DIR/new.bin,2m,,random|\
     file,DIR/new.bin,4m,4096,sequential|file,near.bin,2m|debug,dinit=0s|",
    "malloc,256|malloc,1k|malloc,1x|malloc,50%|malloc,-1G|malloc,1 G|malloc,1G,2G|malloc,1GiB|\
     malloc,1e9|malloc,1048576.5|default,wd|malloc:1G|malloc=1G|Malloc|memory||,|hot=|1=malloc|\
     umem|persistent,DIR/new.bin,2m|deprecated_persistent,DIR/new.bin,2m|debug,wd|file|file,|\
     file,DIR/new.bin|file,DIR/folder|file,DIR/empty|file,DIR/new.bin,1k|file,DIR/new.bin,50%|\
     file,DIR/new.bin,900P|file,DIR/none/new.bin,2m|file,DIR/locked/new.bin,2m|file,/dev/null,2m|\
     file,DIR/new.bin,2m,wd|file,DIR/new.bin,2m,4k,wd|file,DIR/new.bin,2m,4k,|\
     file,DIR/new.bin,2m,4k,normal,wd|",
);

const OTHERS: [Values; 15] = [
    (
        "-j",
        "none|unix|unix,user=varnish|unix,user=vcache|unix,user=varnish,workuser=vcache|\
         unix,ccgroup=nogroup|unix,user=nobody,workuser=nobody|linux|linux,user=vcache|\
         linux,transparent_hugepage=ignore|",
        "|wd|solaris|None|none,|none,user=varnish|unix,|unix,user=nouser|unix,user=|unix,varnish|\
         unix,user=nobody|unix,workuser=nouser|unix,workuser=root|unix,ccgroup=nogroup2|\
         unix,group=varnish|unix,transparent_hugepage=ignore|linux,transparent_hugepage=wd|\
         linux,user=nouser|unix,\"|",
    ),
    (
        "-h",
        "critbit|simple|simple_list|classic|classic,16383|classic,16|classic,wd|classic,|",
        "|wd|Critbit|critbit,1|critbit,|simple_list,1|classic,1,2|",
    ),
    ("-P", "DIR/pid|DIR/other.pid|near.pid|DIR/empty|", "DIR/none/pid|DIR/folder|DIR/locked/pid||"),
    (
        "-T",
        "none|127.0.0.1:0|localhost:PORT|:NEXT|[::1]:NEXT|127.0.0.1 NEXT|127.0.0.1|localhost:0|",
        "|127.0.0.1:7000|192.0.2.1:PORT|6082|:wd|[::1|nowhere.invalid:PORT|DIR/a.sock|:PORT-NEXT|\
         None|127.0.0.1:81|",
    ),
    ("-M", "127.0.0.1:1|localhost:1|[::1]:1|", "|:wd|nowhere.invalid:1|[::1|none|"),
    ("-S", "none|DIR/secret|", "DIR/none|DIR/empty|DIR/locked/secret|secret||"),
    ("-n", "DIR/folder|DIR/work/|", "DIR/none/work|DIR/secret|DIR/locked|DIR/locked/work|"),
    ("-i", "edge-1|a.b_c||", "two words|a/b|a:b|"),
    ("-l", "2m|1M|4194304|", "1k|wd|2m,1m|8G||"),
    ("-t", "0|120|1.5|", "-1|wd|2m|1s||"),
    ("-W", "epoll|poll|", "kqueue|ports|epoll,1||"),
    (
        "-p",
        "default_grace=3600|feature=+http2|thread_pool_min=50|http_resp_hdr_len=64k|\
         vcc_unsafe_path=off|vcl_path=DIR|",
        "wd=1|default_ttl|=1|default_ttl=|feature=+wd|thread_pools=0|workspace_client=1|",
    ),
    ("-r", "cc_command|vcc_allow_inline_c,vmod_path|default_ttl|", "wd|cc_command,wd|"),
    ("-I", "DIR/empty|DIR/ping.cli|", "DIR/none|DIR/secret|"),
    ("-f", "|", "DIR/none.vcl|DIR/secret|DIR/folder|a.vcl|DIR/locked/a.vcl|"),
];

const STRAYS: [&str; 14] =
    ["wd", "-", "-Z", "-V", "-?", "-x", "-E", "-a", "--", "--version", "-F", "-C", "-dd", "-Ewd"];

#[derive(Debug)]
pub(crate) struct Line {
    pub(crate) words: Vec<String>,
    pub(crate) is_root: bool,
}

pub(crate) fn generate(seed: u64) -> Line {
    let rng = &mut Rng::seeded(seed);
    let mut chosen = vec![ADDRESSES];
    chosen.extend(vec![ADDRESSES; rng.below(5) / 2]);
    chosen.extend(vec![STORAGES; rng.below(3)]);
    chosen.extend(rng.chance(1, 3).then_some(OTHERS[0]));
    for _ in 0..rng.below(4) {
        chosen.push(*rng.pick(&OTHERS));
    }
    let mistaken = rng.chance(1, 2).then(|| rng.below(chosen.len()));
    let mut flags: Vec<Vec<String>> = Vec::new();
    for (place, (flag, sound, wrong)) in chosen.iter().enumerate() {
        let values = if mistaken == Some(place) { wrong } else { sound };
        let value = *rng.pick(&values.split_terminator('|').collect::<Vec<_>>());
        let is_joined = !value.is_empty() && rng.chance(1, 5);
        flags.push(match is_joined {
            true => vec![format!("{flag}{value}")],
            false => vec![flag.to_string(), value.into()],
        });
    }

    // Only a child shows some mistakes, but it needs the C compiler, which is slow.
    let is_about_storage = mistaken.is_some_and(|place| chosen[place] == STORAGES);
    let mode: &[&str] = match rng.chance(if is_about_storage { 8 } else { 1 }, 16) {
        true => rng.pick::<&[&str]>(&[
            &["-d", "-b", "none"],
            &["-b", "127.0.0.1:8080"],
            &["-f", "DIR/a.vcl"],
            &["-C", "-b", "none"],
        ]),
        false => rng.pick::<&[&str]>(&[&["-d"], &["-d"], &["-d", "-f", ""], &["-f", ""]]),
    };
    if mode.contains(&"-d") {
        // varnishd never ends if its terminal closes while it runs `-I`.
        flags.retain(|flag| !flag[0].starts_with("-I"));
    }
    flags.push(mode.iter().map(ToString::to_string).collect());
    for last in (1..flags.len()).rev() {
        flags.swap(last, rng.below(last + 1));
    }
    // Without `-d`, these would keep a daemon that was to go into the background.
    let stray = rng.chance(1, 16).then(|| *rng.pick(&STRAYS));
    let stray = stray.filter(|stray| !["-F", "-dd"].contains(stray) || mode.contains(&"-d"));

    let port = 10_000 + seed % 2000 * 10;
    let fill = |word: &str| {
        let word = word.replace("PORT", &port.to_string()).replace("NEXT", &(port + 2).to_string());
        word.replace("LONG", &"x".repeat(110))
    };
    let words = flags.iter().flatten().map(String::as_str).chain(stray);
    let words = ["-n", "DIR/work"].into_iter().chain(words).map(fill).collect();
    Line { words, is_root: rng.chance(5, 6) }
}
