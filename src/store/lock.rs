//! Lock files, and the clearing of what a killed run left behind.
//!
//! `.faberwave-KEY.lock` names its owner, and covers the temporary files `.faberwave-KEY-*.tmp` beside it.
//! Some cluster file systems have no locks, or only ones that other machines do not see. So another machine's
//! files are cleared only by a run that takes over their very output.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use super::files_in;

pub const PREFIX: &str = ".faberwave-";
/// A run that clears a directory holds each lock for a moment, so a taken one is tried again.
const TRIES: usize = 20;
const PAUSE: Duration = Duration::from_millis(10);
/// A temporary file that no lock covers is cleared once it has not changed for this long.
const ABANDONED: Duration = Duration::from_secs(24 * 3600);

pub struct Lock {
    path: PathBuf,
    _file: File,
}

enum Owner {
    /// Running.
    Alive,
    Gone,
    /// On another machine, where there are no locks to tell.
    Unknown,
}

fn host() -> String {
    sysinfo::System::host_name().unwrap_or_default()
}

/// Takes the file's lock if it is free.
fn examine(file: &File, path: &Path) -> Owner {
    match file.try_lock() {
        Ok(()) => Owner::Gone,
        Err(TryLockError::WouldBlock) => Owner::Alive,
        Err(TryLockError::Error(_)) => match local_process(path).filter(|_| Path::new("/proc/self").exists()) {
            Some(process) if Path::new("/proc").join(&process).exists() => Owner::Alive,
            Some(_) => Owner::Gone,
            None => Owner::Unknown,
        },
    }
}

/// The owner's process number, if that is on this machine.
fn local_process(path: &Path) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    text.split_once(' ').filter(|(_, machine)| *machine == host()).map(|(process, _)| process.to_owned())
}

/// Whether `path` still names `file`. Its last owner removes it.
fn is_at(file: &File, path: &Path) -> bool {
    let (Ok(_open), Ok(_named)) = (file.metadata(), fs::metadata(path)) else { return false };
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::ino(&_open) == std::os::unix::fs::MetadataExt::ino(&_named);
    #[cfg(not(unix))]
    true
}

impl Lock {
    /// Nothing if a running process holds it.
    pub fn take(directory: &Path, key: &str) -> io::Result<Option<Self>> {
        let path = directory.join(format!("{PREFIX}{key}.lock"));
        for _ in 0..TRIES {
            // In a directory that others can write, a link under this name could lead to any file.
            if path.is_symlink() {
                fs::remove_file(&path)?;
            }
            let opened = File::options().write(true).create(true).truncate(false).open(&path);
            // Another user's lock can be taken, though not signed.
            let mut file = opened.or_else(|error| File::open(&path).map_err(|_| error))?;
            match examine(&file, &path) {
                Owner::Alive => std::thread::sleep(PAUSE),
                _ if !is_at(&file, &path) => {}
                owner => {
                    let _ = file.set_len(0).and_then(|()| write!(file, "{} {}", std::process::id(), host()));
                    let lock = Self { path, _file: file };
                    if matches!(owner, Owner::Gone) {
                        lock.clear_drafts();
                    }
                    return Ok(Some(lock));
                }
            }
        }
        Ok(None)
    }

    /// How the names of its temporary files start.
    pub fn prefix(&self) -> String {
        format!("{}-", self.path.file_stem().unwrap_or_default().to_string_lossy())
    }

    fn clear_drafts(&self) {
        let prefix = self.prefix();
        remove(files_in(&self.path.with_file_name("."), |name| name.starts_with(&prefix)));
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// A private file in the system's temporary directory. Dropping it removes it, and so does a later run after a kill.
///
/// A survey may come as thousands of gzipped files. So none is kept open, and all share one lock.
pub struct Scratch {
    path: tempfile::TempPath,
    _lock: Arc<Lock>,
}

impl Scratch {
    pub fn new(extension: &str) -> crate::Result<Self> {
        static SHARED: Mutex<Weak<Lock>> = Mutex::new(Weak::new());
        let directory = std::env::temp_dir();
        let create = || {
            let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
            let lock = match shared.upgrade().filter(|lock| lock.path.parent() == Some(&directory)) {
                Some(lock) => lock,
                None => {
                    sweep(&directory);
                    let lock = Lock::take(&directory, &format!("{:016x}", fastrand::u64(..)))?;
                    Arc::new(lock.ok_or(io::ErrorKind::AlreadyExists)?)
                }
            };
            *shared = Arc::downgrade(&lock);
            let file = tempfile::Builder::new()
                .prefix(&lock.prefix())
                .suffix(&format!(".{extension}"))
                .tempfile_in(&directory)?;
            Ok(Self { path: file.into_temp_path(), _lock: lock })
        };
        Ok(create().map_err(|error: io::Error| {
            super::unwritable(&directory, format_args!("{error} (TMPDIR chooses that directory)"))
        })?)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

pub fn is_temporary(name: &str) -> bool {
    name.starts_with(PREFIX) && name.ends_with(".tmp")
}

pub fn remove(files: Vec<PathBuf>) {
    files.into_iter().for_each(|file| drop(fs::remove_file(file)));
}

/// Removes what killed runs of this machine left in a directory.
pub fn sweep(directory: &Path) {
    for path in files_in(directory, |name| name.starts_with(PREFIX)) {
        let age = || fs::metadata(&path).and_then(|facts| facts.modified()).ok()?.elapsed().ok();
        if path.extension().is_some_and(|end| end == "lock") {
            let file = local_process(&path)
                .filter(|_| !path.is_symlink())
                .and_then(|_| File::options().write(true).open(&path).ok());
            if let Some(file) = file.filter(|file| matches!(examine(file, &path), Owner::Gone) && is_at(file, &path)) {
                Lock { path, _file: file }.clear_drafts();
            }
        } else if let Some(name) = path.file_name().and_then(|name| name.to_str()).filter(|name| is_temporary(name)) {
            let is_covered =
                name.rsplit_once('-').is_some_and(|(lock, _)| directory.join(format!("{lock}.lock")).exists());
            if !is_covered && age().is_some_and(|age| age > ABANDONED) {
                remove(vec![path]);
            }
        }
    }
}
