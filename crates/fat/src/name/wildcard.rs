//! `*` and `?`, the two characters that no FAT name can hold.

use super::fold;

pub(crate) fn has_wildcards(pattern: &str) -> bool {
    pattern.contains(['*', '?'])
}

/// Matches without regard to case, in time bounded by the product of the two lengths.
pub(crate) fn matches(pattern: &str, name: &str) -> bool {
    let (pattern, name) = (fold(pattern), fold(name));
    let (mut pattern, mut name) = (pattern.chars(), name.chars());
    // Only the latest star ever needs to swallow more.
    let mut retry = None;
    loop {
        let rest = name.clone();
        match (pattern.next(), name.next()) {
            (None, None) => return true,
            (Some('*'), _) => {
                name = rest;
                retry = Some((pattern.clone(), name.clone()));
            }
            (Some(wanted), Some(found)) if wanted == '?' || wanted == found => {}
            _ => {
                let Some((after_star, swallowed)) = &mut retry else {
                    return false;
                };
                if swallowed.next().is_none() {
                    return false;
                }
                (pattern, name) = (after_star.clone(), swallowed.clone());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn stars_and_question_marks_match_and_brackets_are_literal() {
        for (pattern, name) in [
            ("*", ".hidden"),
            ("*.TXT", "a.b.txt"),
            ("?é*x*", "aÉxx"),
            ("x[1]*", "x[1].txt"),
        ] {
            assert!(matches(pattern, name), "{pattern} {name}");
        }
        for (pattern, name) in [
            ("?", ""),
            ("*.txt", "a.txt2"),
            ("x[1]*", "x1.txt"),
            ("a*a*a*b", "aaaaaaaa"),
        ] {
            assert!(!matches(pattern, name), "{pattern} {name}");
        }
    }
}
