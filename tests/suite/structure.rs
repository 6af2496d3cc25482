//! The shape of the source: imports run one way, and no folder is crowded.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::Visit;

type Name = Vec<String>;

/// The paths that one file names, apart from its tests.
#[derive(Default)]
struct Source {
    paths: Vec<Name>,
    /// What each name that it imports stands for.
    imports: BTreeMap<String, Name>,
}

impl Source {
    fn import(&mut self, mut path: Name, tree: &syn::UseTree, is_reexport: bool) {
        let (name, alias) = match tree {
            syn::UseTree::Path(more) => {
                path.push(more.ident.to_string());
                return self.import(path, &more.tree, is_reexport);
            }
            syn::UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.import(path.clone(), tree, is_reexport));
            }
            syn::UseTree::Glob(_) => return self.paths.push(path),
            syn::UseTree::Name(last) => (last.ident.to_string(), None),
            syn::UseTree::Rename(last) => (last.ident.to_string(), Some(last.rename.to_string())),
        };
        path.extend((name != "self").then_some(name));
        self.imports.insert(alias.unwrap_or_else(|| path.last().unwrap().clone()), path.clone());
        self.paths.extend((!is_reexport).then_some(path));
    }
}

impl Visit<'_> for Source {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.import(Vec::new(), &item.tree, !matches!(item.vis, syn::Visibility::Inherited));
    }

    fn visit_item_mod(&mut self, _: &syn::ItemMod) {}

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        let names: Name = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
        self.paths.extend((names.len() > 1).then_some(names));
        syn::visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        let text = call.tokens.to_string().replace(" :: ", "::");
        let words = text.split(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter));
        self.paths
            .extend(words.filter(|word| word.contains("::")).map(|path| path.split("::").map(Into::into).collect()));
    }
}

/// By module.
struct Crate(BTreeMap<Name, Source>);

impl Crate {
    /// Of files by their paths under `src`.
    fn of(files: impl IntoIterator<Item = (String, String)>) -> Self {
        let parse = |(path, text): (String, String)| {
            let (parts, mut source) = (path.trim_end_matches(".rs").split(['/', '\\']), Source::default());
            source.visit_file(&syn::parse_file(&text).unwrap());
            (parts.filter(|part| !["mod", "lib"].contains(part)).map(Into::into).collect(), source)
        };
        Self(files.into_iter().map(parse).collect())
    }

    /// The file that defines what `path` names in `module`, unless another crate does.
    fn definer(&self, module: &[String], path: &[String], is_start: bool) -> Option<Name> {
        let Some((first, rest)) = path.split_first() else { return Some(module.into()) };
        let child = [module, std::slice::from_ref(first)].concat();
        match (first.as_str(), self.0[module].imports.get(first).filter(|import| import[0] != *first)) {
            ("crate", _) => self.definer(&[], rest, false),
            ("super", _) => self.definer(&module[..module.len() - 1], rest, false),
            (_, Some(import)) => self.definer(module, &[import, rest].concat(), true),
            _ if self.0.contains_key(&child) => self.definer(&child, rest, false),
            _ => (!is_start).then(|| module.into()),
        }
    }

    /// The entries of any folder that import each other in a circle. A subfolder counts as one entry.
    fn circles(&self) -> Vec<String> {
        let mut edges = BTreeSet::new();
        for (from, source) in self.0.iter().filter(|(module, _)| !module.contains(&"tests".into())) {
            for to in source.paths.iter().filter_map(|path| self.definer(from, path, true)).filter(|to| to != from) {
                let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
                edges.insert([from, &to].map(|module| module[..module.len().min(shared + 1)].join("::")));
            }
        }
        // Take away what nothing imports, and what imports nothing, until only circles are left.
        loop {
            let [importers, imported] =
                [0, 1].map(|end| BTreeSet::from_iter(edges.iter().map(|edge| edge[end].clone())));
            let before = edges.len();
            edges.retain(|[from, to]| imported.contains(from) && importers.contains(to));
            if edges.len() == before {
                return edges.iter().map(|edge| edge.join(" imports ")).collect();
            }
        }
    }
}

/// By their paths under `root`.
fn files(root: &Path, folder: &Path) -> Vec<String> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let name = |path: &Path| path.strip_prefix(root).unwrap().display().to_string();
    paths.flat_map(|path| if path.is_dir() { files(root, &path) } else { vec![name(&path)] }).collect()
}

#[test]
fn imports_run_one_way() {
    let root = &Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let read = |path: String| (path.clone(), std::fs::read_to_string(root.join(path)).unwrap());
    let circles = Crate::of(files(root, root).into_iter().filter(|path| path.ends_with(".rs")).map(read)).circles();
    assert!(circles.is_empty(), "{circles:#?}");
}

#[test]
fn circles_are_found_however_they_are_spelt() {
    let circles = |a_mod: &str, a_two: &str, b: &str| {
        let files = [
            ("lib.rs", "pub use a::One;"),
            ("a/mod.rs", a_mod),
            ("a/one.rs", "use super::two::Two; pub struct One(crate::b::B);"),
            ("a/two.rs", a_two),
            ("b.rs", b),
        ];
        Crate::of(files.map(|(path, text)| (path.into(), text.into()))).circles()
    };
    let exports = "pub use one::One;";
    assert!(circles(exports, "use std::fmt;", "mod tests { use crate::One; }").is_empty());
    for b in ["use crate::One;", "use crate::a::{self};", "fn f() { crate::a::two::g() }", "m!(super::a::One::new());"]
    {
        assert_eq!(circles(exports, "", b), ["a imports b", "b imports a"], "{b}");
    }
    assert_eq!(circles(exports, "use super::One;", ""), ["a::one imports a::two", "a::two imports a::one"]);
    assert_eq!(circles("fn f() { one::g() }", "use super::f;", "").len(), 3);
}

#[test]
fn no_folder_has_more_than_twelve_files() {
    for top in ["src", "shaders", "tests/suite"] {
        let (root, mut counts) = (&Path::new(env!("CARGO_MANIFEST_DIR")).join(top), BTreeMap::new());
        for path in files(root, root) {
            *counts.entry(root.join(path).parent().unwrap().to_owned()).or_insert(0) += 1;
        }
        counts.retain(|_, count| *count > 12);
        assert!(counts.is_empty(), "{counts:?}");
    }
}
