//! The manual against the files and the code that it speaks of.

use causal_testkit::programs::in_repository;
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

fn pages() -> Vec<PathBuf> {
    let files = fs::read_dir(in_repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = files.filter(|file| file.extension().is_some_and(|it| it == "md"));
    pages.chain([in_repository("README.md")]).collect()
}

fn anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap().to_lowercase();
    let titles = text.lines().filter_map(|line| Some(line.strip_prefix('#')?.split_once(' ')?.1));
    let is_kept = |c: &char| c.is_alphanumeric() || ['-', '_'].contains(c);
    titles.map(|title| title.replace(' ', "-").chars().filter(is_kept).collect()).collect()
}

fn inline_links(page: &str) -> impl Iterator<Item = &str> {
    page.split("](").skip(1).map(|rest| rest.split_once(')').unwrap().0)
}

/// The label and the link of each `[label]: link`.
fn definitions(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.lines().filter_map(|line| line.strip_prefix('[')?.split_once("]: "))
}

#[test]
fn each_link_of_a_guide_is_defined_for_the_repository_and_for_rustdoc() {
    let read = |path: &str| fs::read_to_string(in_repository(path)).unwrap();
    let labels = |text: &str| BTreeSet::from_iter(definitions(text).map(|it| it.0.to_owned()));
    let module = read("src/guide/mod.rs");
    let guides = module.rsplit_once("pages!(").unwrap().1.split_once(')').unwrap().0;
    let mut all = BTreeSet::new();
    for name in guides.split_whitespace() {
        let page = read(&format!("docs/{name}.md"));
        let relative = inline_links(&page).find(|link| !link.starts_with("https:"));
        assert_eq!(
            relative, None,
            "{name}: write [text][label], and add the label to src/guide/links.md"
        );
        let used = page.split("][").skip(1).map(|rest| rest.split_once(']').unwrap().0.to_owned());
        assert_eq!(BTreeSet::from_iter(used), labels(&page), "{name}");
        all.extend(labels(&page));
    }
    assert_eq!(all, labels(&read("src/guide/links.md")));
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let readme = fs::read_to_string(in_repository("README.md")).unwrap();
    for page in pages() {
        let (text, name) =
            (fs::read_to_string(&page).unwrap(), page.file_name().unwrap().display());
        assert!(
            page.ends_with("README.md") || readme.contains(&format!("(docs/{name})")),
            "{name}"
        );
        let links = inline_links(&text).chain(definitions(&text).map(|(_, link)| link));
        for link in links.filter(|link| !link.starts_with("https:")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor = || anchor.is_empty() || anchors(&target).contains(&anchor.to_owned());
            assert!(target.exists() && has_anchor(), "{name}: {link}");
        }
    }
}

#[test]
fn every_setting_is_in_the_table() {
    let table = fs::read_to_string(in_repository("docs/settings.md")).unwrap();
    for file in [
        "crates/clock/src/builder.rs",
        "src/setup/mod.rs",
        "src/span/layer.rs",
        "src/http/server.rs",
        "src/http/client.rs",
        "src/http/session/jar.rs",
    ] {
        let code = fs::read_to_string(in_repository(file)).unwrap();
        let methods = code.split("pub fn ").skip(1).map(|rest| rest.split_once(" {\n").unwrap().0);
        let settings = methods.filter(|signature| {
            let (arguments, result) = signature.rsplit_once("-> ").unwrap_or_default();
            arguments.replace("&self", "").replace("&mut self", "").contains("self")
                && (result.contains("Self") || result.contains("FollowBody"))
        });
        let names = Vec::from_iter(settings.map(|it| it.split(['(', '<']).next().unwrap()));
        assert!(!names.is_empty(), "{file}");
        for name in names {
            assert!(table.contains(&format!("`{name}`")), "{name} of {file}");
        }
    }
}
