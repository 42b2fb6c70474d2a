//! Unix sockets in the state folder, which only the service's user and group can reach.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{UnixListener, UnixStream};

/// It takes the place of any file of its name.
#[derive(Debug)]
pub struct GroupSocket(UnixListener);

/// A socket's path may be only 107 bytes long, so it goes through the folder's file descriptor.
#[derive(Debug)]
pub struct ShortPath {
    pub path: PathBuf,
    _folder: File,
}

impl ShortPath {
    pub fn new(folder: &Path, name: &str) -> io::Result<Self> {
        let folder = File::open(folder)?;
        Ok(Self { path: format!("/proc/self/fd/{}/{name}", folder.as_raw_fd()).into(), _folder: folder })
    }
}

impl GroupSocket {
    pub fn open(folder: &Path, name: &str) -> Result<Self> {
        let path = folder.join(name);
        let bind = || {
            // It is made where nobody else can reach it, and moved out once its mode is right.
            let private =
                tempfile::Builder::new().permissions(Permissions::from_mode(0o700)).tempdir_in(folder)?;
            let inside = ShortPath::new(private.path(), name)?;
            let listener = UnixListener::bind(&inside.path)?;
            std::fs::set_permissions(&inside.path, Permissions::from_mode(0o660))?;
            std::fs::rename(&inside.path, &path).map(|()| listener)
        };
        bind().map(Self).with_context(|| format!("cannot make {}", path.display()))
    }

    pub async fn next(&self) -> UnixStream {
        loop {
            match self.0.accept().await {
                Ok((stream, _)) => return stream,
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }
}
