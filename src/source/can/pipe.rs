//! A named pipe, whose writer may come late, and whose name may pass to a new pipe.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};

use super::port::GATHERING;

const LOOK_EVERY: Timespec = Timespec { tv_sec: 0, tv_nsec: 200_000_000 };

pub fn is_pipe(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|found| found.file_type().is_fifo())
}

/// It ends when its writer goes, when it is replaced, and when it is no longer wanted.
pub struct Pipe<F> {
    file: File,
    path: PathBuf,
    is_wanted: F,
    /// Whether the last read emptied it.
    is_drained: bool,
}

impl<F: Fn() -> bool> Pipe<F> {
    pub fn open(path: &Path, is_wanted: F) -> io::Result<Self> {
        // A plain open would wait for a writer, with no way to call it off.
        let file =
            rustix::fs::open(path, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?;
        Ok(Self { file: file.into(), path: path.into(), is_wanted, is_drained: false })
    }

    fn is_replaced(&self) -> io::Result<bool> {
        let ours = self.file.metadata()?.ino();
        Ok(fs::metadata(&self.path).is_ok_and(|named| named.ino() != ours))
    }
}

impl<F: Fn() -> bool> Read for Pipe<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.is_drained {
            std::thread::sleep(GATHERING);
        }
        loop {
            let is_ready = poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&LOOK_EVERY)) == Ok(1);
            if !(self.is_wanted)() || (!is_ready && self.is_replaced()?) {
                return Ok(0);
            }
            match is_ready.then(|| self.file.read(buffer)) {
                Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
                Some(result) => return result.inspect(|read| self.is_drained = *read < buffer.len()),
                None => {}
            }
        }
    }
}
