//! Parameters as Python's instrumentations record them: the `repr` of a tuple, a list or a dict.

use super::database::Parameters;
use causal_sql::Value;

const MAX_DEPTH: usize = 16;

enum Object {
    Plain(Value),
    Tuple(Vec<Object>),
    List(Vec<Object>),
    Dict(Vec<(String, Object)>),
}

impl Object {
    fn into_value(self) -> Value {
        match self {
            Self::Plain(value) => value,
            Self::Tuple(items) | Self::List(items) => {
                Value::List(items.into_iter().map(Self::into_value).collect())
            }
            Self::Dict(pairs) => {
                let pair = |(key, value): (String, Self)| format!("{key}: {}", value.into_value());
                let pairs: Vec<String> = pairs.into_iter().map(pair).collect();
                Value::Text(format!("{{{}}}", pairs.join(", ")).into())
            }
        }
    }

    fn into_parameters(self) -> Option<Parameters> {
        let mut parameters = Parameters::default();
        match self {
            Self::Tuple(items) | Self::List(items) => {
                parameters.by_place = items.into_iter().map(Self::into_value).collect()
            }
            Self::Dict(pairs) => {
                parameters.by_name = pairs.into_iter().map(|(k, v)| (k, v.into_value())).collect()
            }
            Self::Plain(_) => return None,
        }
        Some(parameters)
    }

    /// Whether it is what `executemany` takes, for a statement with so many places.
    fn is_batch(&self, places: usize) -> bool {
        let is_run = |item: &Self| match item {
            Self::Tuple(values) => values.len() == places,
            Self::List(values) => values.len() == places && places > 2,
            Self::Dict(_) => places == 0,
            Self::Plain(_) => false,
        };
        matches!(self, Self::List(items) if !items.is_empty() && items.iter().all(is_run))
    }
}

/// The parameters of each run of a statement with so many places, if the text is whole.
pub(super) fn parameters(text: &str, places: usize) -> Option<Vec<Parameters>> {
    let whole = match Text(text).object(0)? {
        // asyncpg records all of the call's arguments.
        Object::Tuple(mut only) if only.len() == 1 && only[0].is_batch(places) => only.pop()?,
        other => other,
    };
    match (whole.is_batch(places), whole) {
        (true, Object::List(runs)) => runs.into_iter().map(Object::into_parameters).collect(),
        (_, one) => Some(vec![one.into_parameters()?]),
    }
}

/// What is left to read.
struct Text<'t>(&'t str);

impl<'t> Text<'t> {
    fn skip(&mut self, mark: char) -> bool {
        self.0 = self.0.trim_start();
        self.0.strip_prefix(mark).map(|rest| self.0 = rest).is_some()
    }

    fn word(&mut self) -> &'t str {
        let end = self.0.find(|c: char| !c.is_alphanumeric() && !"_.+-".contains(c));
        let word;
        (word, self.0) = self.0.split_at(end.unwrap_or(self.0.len()));
        word
    }

    fn object(&mut self, depth: usize) -> Option<Object> {
        if depth > MAX_DEPTH {
            return None;
        } else if self.skip('(') {
            return self.items(')', |text| text.object(depth + 1)).map(Object::Tuple);
        } else if self.skip('[') {
            return self.items(']', |text| text.object(depth + 1)).map(Object::List);
        } else if self.skip('{') {
            let pair = |text: &mut Self| {
                let key = text.object(depth + 1)?.into_value().to_string();
                text.skip(':').then_some(())?;
                Some((key.trim_matches('\'').to_owned(), text.object(depth + 1)?))
            };
            return self.items('}', pair).map(Object::Dict);
        } else if self.skip('<') {
            // An enum's member, as in `<Color.RED: 'red'>`, or an object that does not show itself.
            let inside = self.up_to('<', '>')?;
            let member = inside.split_once(": ").and_then(|it| Text(it.1).object(depth + 1));
            return member.or(Some(Object::Plain(Value::Unknown)));
        }
        let value = match self.word() {
            "" | "b" if self.0.starts_with(['\'', '"']) => Value::new(&self.string()?),
            name if self.skip('(') => call(name, self.up_to('(', ')')?, depth),
            "" => return None,
            "None" => Value::Null,
            "True" => Value::Bool(true),
            "False" => Value::Bool(false),
            number => Value::new(number),
        };
        Some(Object::Plain(value))
    }

    fn items<T>(&mut self, end: char, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        while !self.skip(end) {
            items.push(item(self)?);
            self.skip(',');
        }
        Some(items)
    }

    /// The text before the `close` that matches an `open` which has been read.
    fn up_to(&mut self, open: char, close: char) -> Option<&'t str> {
        let (start, mut depth) = (self.0, 1);
        while depth > 0 {
            self.0 = &self.0[self.0.find([open, close, '\'', '"'])?..];
            if self.skip(open) {
                depth += 1;
            } else if self.skip(close) {
                depth -= 1;
            } else {
                self.string()?;
            }
        }
        Some(&start[..start.len() - self.0.len() - 1])
    }

    fn string(&mut self) -> Option<String> {
        let (mut chars, mut contents) = (self.0.chars(), String::new());
        let quote = chars.next()?;
        loop {
            let code = |chars: &mut std::str::Chars<'_>, digits| {
                let digits: String = chars.take(digits).collect();
                char::from_u32(u32::from_str_radix(&digits, 16).ok()?)
            };
            contents.push(match chars.next()? {
                c if c == quote => break,
                '\\' => match chars.next()? {
                    'n' => '\n',
                    'r' => '\r',
                    't' => '\t',
                    'x' => code(&mut chars, 2)?,
                    'u' => code(&mut chars, 4)?,
                    'U' => code(&mut chars, 8).unwrap_or(char::REPLACEMENT_CHARACTER),
                    other => other,
                },
                other => other,
            });
        }
        self.0 = chars.as_str();
        Some(contents)
    }
}

/// A date, or a wrapper around one value, as `Decimal('1.50')`, `UUID('…')` and `Int4(1)` are.
fn call(name: &str, arguments: &str, depth: usize) -> Value {
    let mut numbers = arguments.split(',').map_while(|number| number.trim().parse::<u32>().ok());
    let [year, month, day, hour, minute, second, micros] =
        [(); 7].map(|()| numbers.next().unwrap_or(0));
    let date = format!("{year:04}-{month:02}-{day:02}");
    match name {
        "datetime.date" => Value::new(&date),
        "datetime.datetime" => {
            Value::new(&format!("{date} {hour:02}:{minute:02}:{second:02}.{micros:06}"))
        }
        _ => {
            let mut text = Text(arguments);
            match text.object(depth + 1) {
                Some(only) if text.0.is_empty() => only.into_value(),
                // psycopg shows only the start of a long JSON value.
                _ if arguments.contains("...") => Value::Unknown,
                _ => Value::new(&format!("{name}({arguments})")),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, places: usize) -> Option<String> {
        let run = |run: &Parameters| {
            let named = run.by_name.iter().map(|(name, value)| format!("{name}={value}"));
            run.by_place.iter().map(Value::to_string).chain(named).collect::<Vec<_>>().join(" ")
        };
        Some(parameters(text, places)?.iter().map(run).collect::<Vec<_>>().join("; "))
    }

    #[test]
    fn reprs_are_read() {
        for (text, places, values) in [
            (
                r#"(1, -2.50, "it's", 'a\'\n\xe9', None, True)"#,
                6,
                "1 -2.5 'it''s' 'a''\né' NULL TRUE",
            ),
            (
                "[Int4(1), Decimal('10.00'), <S.OPEN: 'open'>, <X object at 0x1>]",
                4,
                "1 10 'open' ?",
            ),
            ("{'k': [1, 2], 'j': {'a': (1,)}}", 0, "k=ARRAY[1, 2] j='{a: ARRAY[1]}'"),
            ("(datetime.date(2026, 1, 2), Jsonb({'a': 1 ... (90 chars)))", 2, "'2026-01-02' ?"),
            (
                "(datetime.datetime(2026, 1, 2, 3, 4, tzinfo=zoneinfo.ZoneInfo(key='UTC')),)",
                1,
                "'2026-01-02 03:04:00.000000'",
            ),
            ("[(1, 'a'), (2, 'b')]", 2, "1 'a'; 2 'b'"),
            ("([(1, 'a'), (2, 'b')],)", 2, "1 'a'; 2 'b'"),
            ("[{'n': 1}, {'n': 2}]", 0, "n=1; n=2"),
            ("([1, 2], [3, 4])", 2, "ARRAY[1, 2] ARRAY[3, 4]"),
        ] {
            assert_eq!(read(text, places).as_deref(), Some(values), "{text}");
        }
    }

    #[test]
    fn what_is_cut_or_too_deep_is_not() {
        for text in ["(1, 'ab", "(1, 23", "(Decimal('1'", "", "7", &"(".repeat(100_000)] {
            assert_eq!(read(text, 2), None);
        }
    }
}
