//! `test` and `expr`.

use std::cmp::Ordering;

use super::{Args, Process, Status, Stop, lossy, number};
use crate::agent::simulated::kernel::{EXECUTE, Kind, READ, SET_GID, SET_UID, STICKY, WRITE};

const MOST_ARGUMENTS: usize = 256;

type Truth = Result<bool, String>;

pub(in crate::agent) async fn test(
    process: &mut Process,
    mut args: Args<'_>,
    is_bracket: bool,
) -> Status {
    if is_bracket && args.split_off_last().is_none_or(|last| *last != b"]") {
        return process.fail(2, "missing ]".into()).await;
    }
    if args.len() > MOST_ARGUMENTS {
        return Err(Stop::limit(MOST_ARGUMENTS, "arguments of `test`"));
    }
    let is_ambiguous = |three: &[&[u8]]| three[0] == b"(" && matches!(three[1], b"=" | b"!=");
    if args.len() > 4 && args.windows(3).any(is_ambiguous) {
        return Err(Stop::lacks("long `test` with a parenthesis as an operand"));
    }
    match by_count(process, args) {
        Ok(is_true) => Ok((!is_true).into()),
        Err(problem) => process.fail(2, problem).await,
    }
}

/// With up to four arguments, their number decides what they mean.
fn by_count(process: &Process, mut args: Args<'_>) -> Truth {
    match args {
        [] => Ok(false),
        [only] => Ok(!only.is_empty()),
        [left, operator, right] if let Some(truth) = binary(process, left, operator, right) => {
            truth
        }
        [b"!", rest @ ..] if rest.len() < 4 => by_count(process, rest).map(|truth| !truth),
        [b"(", inside @ .., b")"] if inside.len() < 3 => by_count(process, inside),
        all => {
            let truth = either(process, &mut args)?;
            match all[..all.len() - args.len()].last() {
                Some(last) if !args.is_empty() => {
                    Err(format!("{}: unexpected operator", lossy(last)))
                }
                _ => Ok(truth),
            }
        }
    }
}

fn either(process: &Process, args: &mut Args<'_>) -> Truth {
    // `-a` binds more tightly than `-o`.
    let (mut any, mut all) = (false, true);
    loop {
        all &= primary(process, args)?;
        match args.first() {
            Some(&b"-a") => {}
            Some(&b"-o") => (any, all) = (any || all, true),
            _ => return Ok(any || all),
        }
        *args = &args[1..];
    }
}

fn primary(process: &Process, args: &mut Args<'_>) -> Truth {
    let (truth, rest) = match *args {
        [] => return Ok(false),
        [b"(", b")", rest @ ..] => (false, rest),
        [left, operator, right, rest @ ..]
            if let Some(truth) = binary(process, left, operator, right) =>
        {
            (truth?, rest)
        }
        [b"!", rest @ ..] if !rest.is_empty() => {
            *args = rest;
            return primary(process, args).map(|truth| !truth);
        }
        [b"(", rest @ ..] if !rest.is_empty() => {
            *args = rest;
            let truth = either(process, args)?;
            (truth, args.strip_prefix(&[&b")"[..]]).ok_or("closing paren expected")?)
        }
        [b"-t", fd, ..] if number::<i64>(fd).is_none() => {
            return Err(format!("Illegal number: {}", lossy(fd)));
        }
        [[b'-', letter], operand, rest @ ..]
            if let Some(truth) = unary(process, *letter, operand) =>
        {
            (truth, rest)
        }
        // The zeros only ask whether it is a binary operator.
        [_, operator] if binary(process, b"0", operator, b"0").is_some() => {
            return Err(format!("{}: argument expected", lossy(operator)));
        }
        [text, rest @ ..] => (!text.is_empty(), rest),
    };
    *args = rest;
    Ok(truth)
}

fn unary(process: &Process, letter: u8, operand: &[u8]) -> Option<bool> {
    match letter {
        b'n' => return Some(!operand.is_empty()),
        b'z' => return Some(operand.is_empty()),
        _ if !b"bcdefgGhkLOprsStuwx".contains(&letter) => return None,
        _ => {}
    }
    Some(process.sys(|sys| {
        let Ok(stat) = sys.stat_path(operand, !b"hL".contains(&letter)) else { return false };
        match letter {
            b'e' => true,
            b'c' => stat.kind == Kind::Device,
            b'd' => stat.kind == Kind::Folder,
            b'f' => stat.kind == Kind::File,
            b'h' | b'L' => stat.kind == Kind::Link,
            b'p' => stat.kind == Kind::Pipe,
            b's' => stat.size > 0,
            b'u' => stat.mode & SET_UID != 0,
            b'g' => stat.mode & SET_GID != 0,
            b'k' => stat.mode & STICKY != 0,
            b'O' => stat.uid == sys.credentials().user.effective,
            b'G' => stat.gid == sys.credentials().group.effective,
            b'r' => sys.check_access(stat.inode, READ).is_ok(),
            b'w' => sys.check_access(stat.inode, WRITE).is_ok(),
            b'x' => sys.check_access(stat.inode, EXECUTE).is_ok(),
            // The guest has no block device, socket or terminal.
            _ => false,
        }
    }))
}

fn binary(process: &Process, left: &[u8], operator: &[u8], right: &[u8]) -> Option<Truth> {
    let integer =
        |text| number::<i64>(text).ok_or_else(|| format!("Illegal number: {}", lossy(text)));
    let numeric = |holds: fn(Ordering) -> bool| {
        Some(integer(left).and_then(|l| Ok(holds(l.cmp(&integer(right)?)))))
    };
    let files =
        || process.sys(|sys| sys.stat_path(left, true).ok().zip(sys.stat_path(right, true).ok()));
    Some(Ok(match operator {
        b"=" => left == right,
        b"!=" => left != right,
        b"<" => left < right,
        b">" => left > right,
        b"-eq" => return numeric(Ordering::is_eq),
        b"-ne" => return numeric(Ordering::is_ne),
        b"-lt" => return numeric(Ordering::is_lt),
        b"-le" => return numeric(Ordering::is_le),
        b"-gt" => return numeric(Ordering::is_gt),
        b"-ge" => return numeric(Ordering::is_ge),
        b"-nt" => files().is_some_and(|(a, b)| a.modified > b.modified),
        b"-ot" => files().is_some_and(|(a, b)| a.modified < b.modified),
        b"-ef" => files().is_some_and(|(a, b)| a.inode == b.inode),
        _ => return None,
    }))
}

/// From the loosest to the tightest.
const RANKS: [&[&[u8]]; 3] =
    [&[b"=", b"!=", b"<", b"<=", b">", b">="], &[b"+", b"-"], &[b"*", b"/", b"%"]];

pub(super) async fn expr(process: &mut Process, args: Args<'_>) -> Status {
    let is_operator = |arg: &&[u8]| RANKS.iter().any(|rank| rank.contains(arg));
    if args.len().is_multiple_of(2)
        || args.len() > MOST_ARGUMENTS
        || !args.iter().skip(1).step_by(2).all(is_operator)
    {
        return Err(Stop::lacks("`expr` beyond arithmetic and comparison"));
    }
    let is_special = |arg: &&[u8]| {
        let is_keyword =
            matches!(*arg, b"+" | b"(" | b")" | b"length" | b"match" | b"index" | b"substr");
        is_keyword || arg.starts_with(b"--") || (is_integer(arg) && number::<i128>(arg).is_none())
    };
    process.refuse(args.iter().step_by(2).any(is_special), "of such an operand")?;
    match calculate(args) {
        Err(OUT_OF_RANGE) => Err(process.lacks("beyond 128 bits")),
        Ok(value) => {
            process.print_line(&value).await?;
            // expr fails for a result that is empty or zero.
            Ok((value.is_empty() || (is_integer(&value) && number(&value) == Some(0))).into())
        }
        Err(problem) => process.fail(2, problem.into()).await,
    }
}

const OUT_OF_RANGE: &str = "out of range";

/// To expr, neither `+1` nor a number with blanks around it is one.
fn is_integer(text: &[u8]) -> bool {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    !digits.is_empty() && digits.iter().all(u8::is_ascii_digit)
}

fn calculate(args: Args<'_>) -> Result<Vec<u8>, &'static str> {
    // Splitting at the last of the loosest operators groups equal ones to the left.
    let last_of =
        |rank: &&[&[u8]]| (1..args.len()).step_by(2).rfind(|at| rank.contains(&args[*at]));
    let Some(at) = RANKS.iter().find_map(last_of) else { return Ok(args[0].to_vec()) };
    let (left, right) = (calculate(&args[..at])?, calculate(&args[at + 1..])?);
    let integers = number::<i128>(&left).zip(number::<i128>(&right));
    let integers = integers.filter(|_| is_integer(&left) && is_integer(&right));
    // expr compares as numbers only if both sides are numbers.
    let order = integers.map_or_else(|| left.cmp(&right), |(a, b)| a.cmp(&b));
    let value = match (args[at], integers) {
        (b"=", _) => Some(order.is_eq().into()),
        (b"!=", _) => Some(order.is_ne().into()),
        (b"<", _) => Some(order.is_lt().into()),
        (b"<=", _) => Some(order.is_le().into()),
        (b">", _) => Some(order.is_gt().into()),
        (b">=", _) => Some(order.is_ge().into()),
        (_, None) => return Err("non-integer argument"),
        (b"/" | b"%", Some((_, 0))) => return Err("division by zero"),
        (b"+", Some((a, b))) => a.checked_add(b),
        (b"-", Some((a, b))) => a.checked_sub(b),
        (b"*", Some((a, b))) => a.checked_mul(b),
        (b"/", Some((a, b))) => a.checked_div(b),
        (_, Some((a, b))) => a.checked_rem(b),
    };
    Ok(value.ok_or(OUT_OF_RANGE)?.to_string().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_as_expr_gives_them() {
        let cases = [
            ("1 + 2 * 3", Ok("7")),
            ("7 - 2 - 1", Ok("4")),
            ("-7 / 2", Ok("-3")),
            ("-7 % 2", Ok("-1")),
            ("10 < 9", Ok("0")),
            ("10 < 9a", Ok("1")),
            ("01 = 1", Ok("1")),
            ("a + 1", Err("non-integer argument")),
            ("1 / 0", Err("division by zero")),
        ];
        for (line, result) in cases {
            let args: Vec<_> = line.split(' ').map(str::as_bytes).collect();
            assert_eq!(calculate(&args), result.map(Vec::from), "{line}");
        }
    }
}
