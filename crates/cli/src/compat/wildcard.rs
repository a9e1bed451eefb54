//! The patterns of mtools, which also decide how a name that they match is spelled.

use std::ops::RangeInclusive;

enum Token {
    Literal(char),
    AnyOne,
    AnyRun,
    Class {
        is_negated: bool,
        ranges: Vec<RangeInclusive<char>>,
    },
}

/// One name of a path.
pub struct Pattern(Vec<Token>);

fn class(members: &str) -> Token {
    let is_negated = members.starts_with('^');
    let members: Vec<char> = members.chars().skip(is_negated.into()).collect();
    let (mut rest, mut ranges) = (members.as_slice(), Vec::new());
    while let &[first, '-', last, ref after @ ..] | &[first @ last, ref after @ ..] = rest {
        ranges.push(first..=last);
        rest = after;
    }
    Token::Class { is_negated, ranges }
}

impl Token {
    /// How `found` is spelled, if it matches.
    fn spell(&self, found: char) -> Option<char> {
        let mut cases = [found]
            .into_iter()
            .chain(found.to_lowercase())
            .chain(found.to_uppercase());
        match self {
            Self::Literal(typed) => cases.find(|case| case == typed),
            Self::AnyOne | Self::AnyRun => Some(found),
            Self::Class { is_negated, ranges } => {
                let member = cases.find(|case| ranges.iter().any(|range| range.contains(case)));
                match is_negated {
                    true => member.is_none().then_some(found),
                    false => member,
                }
            }
        }
    }
}

impl Pattern {
    pub fn new(mut text: &str, has_classes: bool) -> Self {
        let mut tokens = Vec::new();
        while let Some(first) = text.chars().next() {
            text = &text[first.len_utf8()..];
            tokens.push(match (first, text.split_once(']')) {
                ('[', Some((members, rest))) if has_classes => {
                    text = rest;
                    class(members)
                }
                ('?', _) => Token::AnyOne,
                ('*', _) => Token::AnyRun,
                _ => Token::Literal(first),
            });
        }
        Self(tokens)
    }

    /// A pattern for the library, which has no classes, that matches all that this one does.
    pub fn widened(&self) -> String {
        let character = |token: &Token| match token {
            Token::Literal(character) => *character,
            Token::AnyRun => '*',
            _ => '?',
        };
        self.0.iter().map(character).collect()
    }

    /// `name`, if it matches, with each letter that was typed in the case that it was typed in.
    pub fn spell(&self, name: &str) -> Option<String> {
        // A plain name may have been found by its alias.
        if self
            .0
            .iter()
            .all(|token| matches!(token, Token::Literal(_)))
        {
            return Some(self.widened());
        }
        let name: Vec<char> = name.chars().collect();
        let (mut next, mut spelled) = (0, Vec::new());
        // The token after the latest star, and where in the name that star ends.
        let mut retry: Option<(usize, usize)> = None;
        loop {
            match (self.0.get(next), name.get(spelled.len())) {
                (None, None) => return Some(String::from_iter(spelled)),
                (Some(Token::AnyRun), _) => retry = Some((next + 1, spelled.len())),
                (Some(token), Some(&found)) if let Some(letter) = token.spell(found) => {
                    spelled.push(letter);
                }
                _ => {
                    let (after_star, end) = retry.as_mut()?;
                    spelled.truncate(*end);
                    spelled.push(*name.get(*end)?);
                    (next, *end) = (*after_star, *end + 1);
                    continue;
                }
            }
            next += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Pattern;

    #[test]
    fn typed_letters_keep_their_case_and_wildcards_take_the_stored_one() {
        for (pattern, name, spelled) in [
            ("*.txt", "UP.TXT", Some("UP.txt")),
            ("mixed.*", "Mixed.Txt", Some("mixed.Txt")),
            ("[t-v]?.*", "UP.TXT", Some("uP.TXT")),
            ("*a*b", "XAYAB", Some("XaYAb")),
            ("[^u]*", "UP.TXT", None),
            ("*.txt", "a.txt2", None),
        ] {
            let found = Pattern::new(pattern, true).spell(name);
            assert_eq!(found.as_deref(), spelled, "{pattern}");
        }
    }
}
