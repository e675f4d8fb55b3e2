//! Errors and panics as ordinary exceptions. PyO3's own for a panic would pass every `except Exception`.

use std::panic::{AssertUnwindSafe, catch_unwind};

use loamd::internals::error::Error;
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pub struct Failure(PyErr);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        // The command's flag is a keyword here.
        let text = error.to_string().replacen("--set: ", "settings: ", 1);
        Self(match error {
            Error::Usage(_) | Error::Input(_) | Error::Config(_) => PyValueError::new_err(text),
            Error::System(_) => PyOSError::new_err(text),
        })
    }
}

impl From<loamd::Error> for Failure {
    fn from(error: loamd::Error) -> Self {
        Self(PyValueError::new_err(error.to_string()))
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

/// Whatever `work` changes must be behind a lock that a panic poisons.
pub fn guarded<T>(work: impl FnOnce() -> Result<T, Failure>) -> PyResult<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result.map_err(|Failure(error)| error),
        Err(payload) => {
            let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
            let cause = text.unwrap_or("a panic");
            Err(PyRuntimeError::new_err(format!("loamd has a bug: {cause}. Please report it, with the input")))
        }
    }
}
