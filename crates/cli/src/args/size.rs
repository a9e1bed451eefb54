//! Sizes as people write them.

const UNITS: &str =
    "expected bytes, 0x hex, or a number with K, M, G, T (also KiB...), KB, MB, GB, TB or s";

pub fn parse(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_lowercase();
    let (radix, text) = text
        .strip_prefix("0x")
        .map_or((10, text.as_str()), |hex| (16, hex));
    let (number, unit) = text.split_at(
        text.find(|digit: char| !digit.is_digit(radix) && digit != '.')
            .unwrap_or(text.len()),
    );
    let power = |letter: char| {
        "kmgt"
            .chars()
            .zip(1..)
            .find(|(known, _)| *known == letter)
            .map(|(_, power)| power)
            .ok_or(UNITS)
    };
    let mut letters = unit.trim_start().chars();
    let scale: u128 = match (letters.next(), letters.as_str()) {
        (None | Some('b'), "") => 1,
        (Some('s'), "") => 512,
        (Some(letter), "" | "i" | "ib") => 1024u128.pow(power(letter)?),
        (Some(letter), "b") => 1000u128.pow(power(letter)?),
        _ => return Err(UNITS.to_owned()),
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = u128::from_str_radix(&[whole, fraction].concat(), radix).map_err(|_| UNITS)?;
    let divisor = u32::try_from(fraction.len())
        .ok()
        .and_then(|places| u128::from(radix).checked_pow(places));
    let bytes = digits
        .checked_mul(scale)
        .zip(divisor)
        .map(|(scaled, divisor)| scaled / divisor);
    if scale == 1 && !fraction.trim_matches('0').is_empty() {
        return Err("a fraction needs a unit".to_owned());
    }
    // No file can be longer than this.
    bytes
        .and_then(|bytes| i64::try_from(bytes).ok())
        .map(i64::cast_unsigned)
        .ok_or_else(|| "too large".to_owned())
}

/// A size that must fit a narrower type.
pub fn parse_as<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    parse(text)?.try_into().map_err(|_| "too large".to_owned())
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn every_spelling_gives_its_exact_value() {
        for (text, bytes) in [
            ("4096", 4096),
            ("0x1B", 27),
            ("1440k", 1_474_560),
            ("1.5 GiB", 3 << 29),
            (".5M", 1 << 19),
            ("2t", 2 << 40),
            ("4.1MB", 4_100_000),
            ("2048S", 1 << 20),
        ] {
            assert_eq!(parse(text), Ok(bytes), "{text}");
        }
    }

    #[test]
    fn nonsense_and_overflow_are_refused() {
        for text in [
            "",
            "M",
            "-1",
            "1.5",
            "1..2M",
            "1,5M",
            "12Q",
            "1e3",
            "99999999999T",
            "0x",
        ] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
