//! Holds the layout of docs/architecture.md: six folders that import only those before them, and no circles of files.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::LazyLock;

/// Each may import those before it.
const ORDER: [&str; 8] = ["error", "estimation", "drivers", "formats", "embed", "runtime", "lab", "cli"];
/// What `estimation` and `drivers` must do without.
const OUTSIDE: [&str; 9] =
    ["std::fs", "std::thread", "std::env", "Instant", "SystemTime", "UdpSocket", "TcpStream", "crossbeam", "clap"];

/// The path below `crate`. Empty for lib.rs.
type Module = Vec<String>;

struct SourceFile {
    /// Without comments, up to the unit tests.
    code: String,
    tests: String,
    is_index: bool,
}

static FILES: LazyLock<BTreeMap<Module, SourceFile>> = LazyLock::new(|| {
    let mut files = BTreeMap::new();
    read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut files);
    files
});

fn read_folder(folder: &Path, parent: &[String], files: &mut BTreeMap<Module, SourceFile>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        let is_index = name == "mod" || name == "lib";
        let module = if is_index { parent.to_vec() } else { [parent, &[name]].concat() };
        if path.is_dir() {
            read_folder(&path, &module, files);
        } else if path.extension().is_some_and(|extension| extension == "rs") && module != ["main"] {
            let text = std::fs::read_to_string(&path).unwrap();
            let text = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
            let (code, tests) = text.split_once("#[cfg(test)]\nmod tests {").unwrap_or((&text, ""));
            files.insert(module, SourceFile { code: code.into(), tests: tests.into(), is_index });
        }
    }
}

/// The paths that `text` starts with: one, or all those of a tree in braces.
fn paths_at(text: &str) -> Vec<Module> {
    let end = text.find(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter)).unwrap_or(text.len());
    let (stem, rest) = text.split_at(end);
    let segments: Module = stem.split("::").filter(|segment| !["", "self"].contains(segment)).map(Into::into).collect();
    let Some(tree) = rest.strip_prefix('{').filter(|_| stem.ends_with("::")) else { return vec![segments] };
    let mut starts = vec![0];
    let mut depth = 0;
    for (at, letter) in tree.char_indices() {
        match letter {
            '{' => depth += 1,
            '}' if depth == 0 => break,
            '}' => depth -= 1,
            ',' if depth == 0 => starts.push(at + 1),
            _ => {}
        }
    }
    let branches = starts.into_iter().map(|start| tree[start..].trim_start()).filter(|branch| !branch.starts_with('}'));
    branches.flat_map(paths_at).map(|branch| [&segments[..], &branch].concat()).collect()
}

/// What a folder's mod.rs passes on, relative to the folder.
fn exports(index: &SourceFile) -> impl Iterator<Item = Module> {
    index.code.split("pub use ").skip(1).flat_map(paths_at)
}

/// The file that defines what `path` names.
fn home_of(path: &[String]) -> Module {
    let length = (0..=path.len()).rfind(|length| FILES.contains_key(&path[..*length])).unwrap();
    let (module, rest) = path.split_at(length);
    match exports(&FILES[module]).find(|export| export.last() == rest.first()) {
        Some(export) => home_of(&[module, &export].concat()),
        None => module.to_vec(),
    }
}

/// The other files that `text`, which is in `module`, names.
fn imports(module: &[String], text: &str) -> BTreeSet<Module> {
    let starts = text.match_indices("crate::").chain(text.match_indices("super::")).map(|(at, _)| at);
    let paths = starts.filter(|at| !text[..*at].ends_with("::")).flat_map(|at| paths_at(&text[at..]));
    let absolute = |path: Module| match path.iter().take_while(|segment| *segment == "super").count() {
        0 => path[1..].to_vec(),
        ups => [&module[..module.len() - ups], &path[ups..]].concat(),
    };
    paths.map(|path| home_of(&absolute(path))).filter(|home| home != module).collect()
}

/// A file that imports a whole folder may use anything that the folder passes on.
fn dependencies(module: &Module) -> BTreeSet<Module> {
    let file = &FILES[module];
    if file.is_index {
        exports(file).map(|export| home_of(&[&module[..], &export].concat())).collect()
    } else {
        imports(module, &file.code)
    }
}

fn below_the_root() -> impl Iterator<Item = (&'static Module, &'static SourceFile)> {
    FILES.iter().filter(|(module, _)| !module.is_empty())
}

#[test]
fn imports_are_traced_to_the_file_that_defines_them() {
    let module = ["runtime", "daemon"].map(String::from);
    let found =
        imports(&module, "use crate::estimation::math::{\n    Time, se3::{self, exp},\n};\nsuper::clock::now()");
    let found: Vec<String> = found.iter().map(|module| module.join("/")).collect();
    assert_eq!(found, ["estimation/math/se3", "estimation/math/time", "runtime/clock"]);
}

#[test]
fn each_folder_imports_only_those_before_it() {
    let rank = |module: &Module| module.first().and_then(|top| ORDER.iter().position(|name| name == top));
    for (module, file) in below_the_root() {
        assert!(rank(module).is_some(), "{module:?} belongs in one of the six folders");
        let of_tests = imports(&[&module[..], &["tests".into()]].concat(), &file.tests);
        for import in imports(module, &file.code).union(&of_tests) {
            assert!(rank(import).is_some() && rank(import) <= rank(module), "{module:?} imports {import:?}");
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut left: BTreeMap<_, _> = below_the_root().map(|(module, _)| (module, dependencies(module))).collect();
    // A file that imports none of those left, or that none of them imports, is in no circle.
    while let Some(outside) = left.keys().copied().find(|module| {
        !left[module].iter().any(|import| left.contains_key(import)) || !left.values().any(|of| of.contains(*module))
    }) {
        left.remove(outside);
    }
    assert!(
        left.is_empty(),
        "there is a circle among {:?}",
        left.keys().map(|module| module.join("/")).collect::<Vec<_>>()
    );
}

#[test]
fn a_mod_rs_only_lists_its_files() {
    for (module, file) in below_the_root().filter(|(_, file)| file.is_index) {
        let code: String = file.code.lines().filter(|line| !line.starts_with("#[")).collect();
        let is_listing = |item: &str| ["mod ", "pub mod ", "pub use "].iter().any(|start| item.starts_with(start));
        assert!(code.split_terminator(';').all(is_listing), "{module:?} has code in its mod.rs");
    }
}

#[test]
fn estimation_and_drivers_have_no_file_socket_clock_thread_or_flag() {
    for (module, file) in below_the_root().filter(|(module, _)| ["estimation", "drivers"].contains(&&*module[0])) {
        assert_eq!(OUTSIDE.iter().find(|name| file.code.contains(**name)), None, "in {module:?}");
    }
}
