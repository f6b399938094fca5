//! What must hold for any bytes on an HTTP/1.1 connection. The fuzzer shares this.

use causal_proxy::framing;

/// Whatever is forwarded has one reading, which is ours and does not depend on how the bytes were
/// cut into reads. Returns how many messages were.
pub fn holds_for(input: &[u8]) -> usize {
    let mut count = 0;
    for is_request in [true, false] {
        let [whole, cut] = [input.len().max(1), input.len() % 7 + 1].map(|len| {
            let reads = input.chunks(len);
            let forwarded =
                if is_request { framing::requests(reads) } else { framing::responses(reads) };
            let read = |message: &Vec<u8>| {
                strictly(message, is_request)
                    .unwrap_or_else(|| panic!("{}", message.escape_ascii()))
            };
            forwarded.iter().map(read).collect::<Vec<_>>()
        });
        assert_eq!(whole, cut);
        count += whole.len();
    }
    count
}

/// The lines and the body of one whole message, if the most literal reader would frame it so.
fn strictly(mut rest: &[u8], is_request: bool) -> Option<(Vec<Vec<u8>>, Vec<u8>)> {
    let mut lines = vec![line(&mut rest)?.to_vec()];
    lines.extend(fields(&mut rest)?);
    let values = |name: &str| -> Vec<_> {
        let named =
            lines[1..].iter().filter(|line| line.to_ascii_lowercase().starts_with(name.as_bytes()));
        named.map(|line| line[name.len()..].to_vec()).collect()
    };
    let has_no_body =
        !is_request && matches!(lines[0][9..12], [b'1', ..] | [b'2' | b'3', b'0', b'4']);
    let mut body = Vec::new();
    match (&values("transfer-encoding: ")[..], &values("content-length: ")[..]) {
        _ if has_no_body => {}
        ([], []) if is_request => {}
        ([], [len]) => body.extend(rest.split_off(..number(len, 10)?)?),
        ([coding], []) if coding == b"chunked" || !is_request && coding.ends_with(b", chunked") => {
            while let len @ 1.. = number(line(&mut rest)?, 16)? {
                body.extend(rest.split_off(..len)?);
                rest = rest.strip_prefix(b"\r\n")?;
            }
            lines.extend(fields(&mut rest)?);
        }
        _ => return None,
    }
    rest.is_empty().then_some((lines, body))
}

fn line<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let line = rest.split_off(..rest.iter().position(|byte| b"\r\n\0".contains(byte))?)?;
    *rest = rest.strip_prefix(b"\r\n")?;
    Some(line)
}

fn fields(rest: &mut &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut all = Vec::new();
    while let field @ [_, ..] = line(rest)? {
        let name = &field[..field.windows(2).position(|pair| pair == b": ")?];
        if name.is_empty() || !name.iter().all(|byte| byte.is_ascii_graphic() && *byte != b':') {
            return None;
        }
        all.push(field.to_vec());
    }
    Some(all)
}

fn number(digits: &[u8], radix: u32) -> Option<usize> {
    usize::from_str_radix(str::from_utf8(digits).ok().filter(|it| !it.starts_with('+'))?, radix)
        .ok()
}
