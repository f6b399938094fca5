//! The report: what it says, where it opens, and how one gets around in it.

use super::{ENTER, ESCAPE, Page, RIGHT, TAB};
use crate::ci::{ROUTE, recording};
use crate::support::causal;
use causal_testkit::fleet::{self, FLEET, Fleet};
use causal_testkit::statements::{lines, script};
use serde_json::json;

/// The ids of the first finding's read and last write.
const READ: u64 = 100;
const WRITE: u64 = 102;

/// Each line of `check --all` that is no part of an example stands in the page's list.
fn assert_lists_the_screen(page: &Page, input: &str, options: &[&str]) -> String {
    let screen = causal(&[&["check", "--all"], options].concat(), input).stdout;
    let (headline, rest) = screen.split_once('\n').unwrap();
    assert_eq!(page.text("#headline"), headline);
    let (contents, mut is_in_list) = (page.text("#contents"), false);
    for line in rest.lines() {
        let is_heading = !line.starts_with(' ');
        is_in_list = if is_heading { line.ends_with(':') } else { is_in_list };
        let words = line.trim().split("  (").next().unwrap().trim_end_matches(':');
        if is_heading || is_in_list {
            assert!(words.split(". ").all(|part| contents.contains(part)), "{line}: {contents}");
        }
    }
    screen
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_has_the_screens_headline_and_sections_and_takes_its_options() {
    let folder = tempfile::tempdir().unwrap();
    let [schema, accepted] = ["schema.sql", "accepted"].map(|name| folder.path().join(name));
    std::fs::write(&schema, "CREATE TABLE users (email text)").unwrap();
    std::fs::write(&accepted, "lost-update: shop POST /c and POST /d, on carts").unwrap();
    let options = ["--schema", schema.to_str().unwrap(), "--accepted", accepted.to_str().unwrap()];
    let page = Page::showing(&recording("x"), &options);
    let screen = assert_lists_the_screen(&page, &recording("x"), &options);
    assert!(screen.contains("besides 1 accepted") && screen.contains("predicted duplicate"));
    let tables = |section: &str| {
        let titles = page.texts(&format!("#contents .{section} a span"));
        Vec::from_iter(titles.iter().map(|title| title.rsplit(' ').next().unwrap().to_owned()))
    };
    assert_eq!(["finding", "possible", "accepted"].map(tables), [["items"], ["notes"], ["carts"]]);
    assert!(tables("predicted").contains(&"users".to_owned()));

    let skewed = fleet::lines(&Fleet { direct: true, max_skew_us: 5_000_000, ..FLEET }.run());
    let screen = assert_lists_the_screen(&Page::showing(&skewed, &[]), &skewed, &[]);
    assert!(screen.contains("Clocks that are off:"));

    let valueless = lines(&script("", "A UPDATE t SET n = $1 WHERE id = $2"));
    let page = Page::showing(&valueless, &[]);
    assert!(page.text("#headline").starts_with("Nothing was checked: no HTTP server span"));
    assert!(page.text("#finding").contains("has no values"));
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_opens_on_the_race_and_each_thing_has_an_address() {
    let page = Page::showing(&recording("x"), &[]);
    let title = page.text("#title");
    assert_eq!(page.eval("document.title"), "shop - causal");
    let heads = page.texts("#statements th");
    assert!(heads[0].starts_with("A POST /bTest: test_b"), "{heads:?}");
    assert!(heads[1].starts_with(&format!("B {ROUTE}Test: test_a")), "{heads:?}");

    page.click(".actions .copy");
    let script = format!(
        "-- B: {ROUTE}\nSELECT stock FROM items WHERE sku = 'x';\n\
         -- A: POST /b\nUPDATE items SET stock = 48 WHERE sku = 'x';\n\
         -- B: {ROUTE}\nUPDATE items SET stock = 47, note = ? WHERE sku = 'x';\n"
    );
    assert_eq!(page.clipboard(), script);

    page.click("#fit");
    // A's statement, B's, and one that is no part of the finding.
    let colours = [101, WRITE, 103].map(|id| page.colour_of(id));
    assert_eq!(colours, [json!([11, 92, 173]), json!([179, 71, 0]), json!([208, 214, 222])]);
    page.click_bar(WRITE);
    for _ in 0..2 {
        assert_eq!(page.text("#sql"), "UPDATE items SET stock = 47, note = ? WHERE sku = 'x'");
        assert_eq!(page.text("#title"), title);
        assert_eq!(page.eval("byId('statements').checkVisibility()"), true);
        page.reload();
    }
    page.click("#contents .possible a");
    page.reload();
    assert!(page.text("#title").ends_with("on notes") && page.text("#selection").is_empty());

    page.click("#failures a");
    page.reload();
    assert!(page.text("#causes").contains("UPDATE items, in POST /b"), "{}", page.text("#causes"));

    assert!(
        page.text("#failure").contains(&format!("It is in {title}")),
        "{}",
        page.text("#failure")
    );

    let trace = format!("{:032x}", 2);
    for words in [ROUTE, "ITEMS", &trace, "test_b"] {
        let results = page.search(words);
        assert!(results[0].ends_with(&title) && results.len() > 1, "{words}: {results:?}");
    }
    page.press(ENTER);
    assert_eq!(page.text("#title"), title);
    assert!(page.search("audit_log")[0].ends_with("INSERT audit_log"));
    assert!(page.search("no such thing").is_empty());
    page.assert_no_errors();
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_fits_small_windows_and_works_in_the_dark_and_by_keys() {
    let page = Page::showing(&recording("x"), &[]);
    let is_in_sight = |selector: &str| {
        page.eval(&format!(
            "[...document.querySelectorAll('{selector}')].map((it) => it.getBoundingClientRect()).every((box) =>
                box.top >= byId('detail').offsetTop && box.bottom <= byId('detail').getBoundingClientRect().bottom)"
        )) == true
    };
    for width in [800, 850, 1280] {
        page.resize(width, 620);
        let [read, write] = [READ, WRITE].map(|id| page.bar(id)["x"].as_f64().unwrap());
        assert!(0.0 < read && read + 100.0 < write, "{width}: {read} {write}");
        assert_eq!(page.colour_of(READ), json!([179, 71, 0]));
        assert!(is_in_sight("#title, #statements th"), "{width}");
    }

    page.resize(1280, 300);
    assert!(
        page.eval("(byId('detail').scrollTop = 500, byId('detail').scrollTop)").as_f64()
            > Some(0.0)
    );
    page.press("j");
    assert!(page.text("#title").ends_with("on carts") && is_in_sight("#title, #what"));
    assert_eq!(page.eval("document.activeElement.id"), "detail");
    page.resize(1280, 620);
    page.press("k");

    let outline = "getComputedStyle(document.activeElement).outlineStyle";
    page.press(TAB);
    assert_eq!(page.eval(outline), "solid");
    page.eval("document.activeElement.blur()");
    page.press(&format!("d{}", RIGHT.repeat(3)));
    assert_eq!(
        page.eval(&format!("[document.activeElement.id, {outline}]")),
        json!(["diagram", "solid"])
    );
    assert!(page.text("#sql").starts_with("SELECT stock"));
    let width = || page.bar(READ)["width"].as_f64().unwrap();
    let before = width();
    page.press("++-");
    assert!((width() / before - 2.0).abs() < 0.01);
    page.press(ESCAPE);
    assert_eq!(page.text("#selection"), "");

    page.prefer_dark();
    assert_eq!(page.eval("getComputedStyle(document.body).backgroundColor"), "rgb(18, 22, 28)");
    assert_eq!(page.colour_of(READ), json!([255, 164, 94]));

    // Here every request overlaps every other.
    page.press("?0");
    for axis in ["#wall-time", "#causal-time"] {
        page.click(axis);
        page.click("#fit");
        let overlaps = page.eval(
            "((bars) => [bars.length > 15, bars.filter((a) => bars.some((b) =>
                a !== b && a.y === b.y && a.x <= b.x && b.x < a.x + a.width)).length])(items.map((_, index) => barOf(index)).filter(Boolean))",
        );
        assert_eq!(overlaps, json!([true, 0]), "{axis}");
    }
    page.assert_no_errors();
}
