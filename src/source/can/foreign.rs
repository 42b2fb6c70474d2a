//! Logs of other CAN tools, which are told apart only to say how to convert them.

const BY_PYTHON_CAN: &str = "`python3 -m can.logconvert FILE NEW.log`, from python-can";

/// The error for a log that has this line before any frame, if the line gives its format away.
pub fn refusal(line: &str) -> Option<String> {
    let fields: Vec<&str> = line.split_whitespace().collect();
    let is_number = |text: &str| text.trim_end_matches(')').parse::<f64>().is_ok();
    let asc = ("a Vector ASC log", "`asc2log -I FILE -O NEW.log`, from can-utils");
    let trc = ("a PEAK TRC log", BY_PYTHON_CAN);
    let (format, converter) = match fields[..] {
        ["base", "hex" | "dec", ..] | ["Begin", "Triggerblock" | "TriggerBlock", ..] => asc,
        [time, _, _, "Rx" | "Tx", "d" | "r", ..] if is_number(time) => asc,
        [first, ..] if first.starts_with(";$FILEVERSION") => trc,
        [number, time, ..] if number.ends_with(')') && is_number(number) && is_number(time) => trc,
        [_, time, "DT", ..] if is_number(time) => trc,
        [first, ..] if first.starts_with("LOGG") => ("a Vector BLF log", BY_PYTHON_CAN),
        ["MDF" | "UnFinMF", ..] => ("an ASAM MDF log", BY_PYTHON_CAN),
        _ => return None,
    };
    Some(format!("it is {format}, not candump's; convert it with {converter}"))
}
