//! `loamd._native`. The package around it checks the arguments, copies the arrays and gives the results their shape.

#[cfg(panic = "abort")]
compile_error!("a panic would end the interpreter. Build with panic = \"unwind\"");

mod arguments;
mod failure;
mod log;
mod odometry;
mod replay;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    log::start();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<odometry::Odometry>()?;
    module.add_function(wrap_pyfunction!(replay::replay, module)?)
}
