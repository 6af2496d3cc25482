//! `faberwave._native`: the library's types, for `faberwave/_api.py` to dress.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use faberwave::{Array, Config, Error, Gradient, Results};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

fn exception(error: Error) -> PyErr {
    match error {
        Error::Input(message) => PyValueError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        other => PyRuntimeError::new_err(other.to_string()),
    }
}

/// From float32 or float64, in any memory order.
fn from_numpy(array: &Bound<PyAny>) -> PyResult<Array> {
    if let Ok(array) = array.extract::<PyReadonlyArrayDyn<f32>>() {
        return Array::from_f32(array.shape(), array.as_array().iter().copied().collect()).map_err(exception);
    }
    let array: PyReadonlyArrayDyn<f64> = array.extract()?;
    Array::from_f64(array.shape(), array.as_array().iter().copied().collect()).map_err(exception)
}

fn to_numpy<'py>(py: Python<'py>, array: &Array) -> PyResult<Bound<'py, PyAny>> {
    Ok(match array.as_f32() {
        Some(values) => PyArray1::from_slice(py, values).reshape(array.shape())?.into_any(),
        None => PyArray1::from_vec(py, array.to_f64()).reshape(array.shape())?.into_any(),
    })
}

/// The arrays by name, and the report as JSON.
type Modelled<'py> = (Bound<'py, PyDict>, String);
/// The gradient, the misfit, and the report as JSON.
type Differentiated<'py> = (Bound<'py, PyAny>, f64, String);

fn modelled(py: Python<'_>, results: Results) -> PyResult<Modelled<'_>> {
    let arrays = PyDict::new(py);
    macro_rules! add {
        ($($name:ident),*) => { $(arrays.set_item(stringify!($name), to_numpy(py, &results.$name)?)?;)* };
    }
    add!(traces, time, sources, receivers, snapshots, snapshot_times, velocity, x, y, z);
    add!(snapshot_x, snapshot_y, snapshot_z);
    for (name, array) in &results.others {
        arrays.set_item(name, to_numpy(py, array)?)?;
    }
    Ok((arrays, results.report.to_json()))
}

fn differentiated(py: Python<'_>, result: Gradient) -> PyResult<Differentiated<'_>> {
    Ok((to_numpy(py, &result.gradient)?, result.misfit, result.report.to_json()))
}

#[pyclass(frozen, module = "faberwave._native")]
struct Simulation(faberwave::Simulation);

impl Simulation {
    /// Runs `work` without the GIL, and stops it if a signal handler raises.
    fn compute<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&faberwave::Simulation) -> faberwave::Result<T> + Send,
    ) -> PyResult<T> {
        let (mut simulation, raised) = (self.0.clone(), Arc::new(OnceLock::new()));
        let slot = Arc::clone(&raised);
        simulation
            .on_progress(move |_| Python::attach(|py| py.check_signals()).map_err(|error| slot.set(error)).is_ok());
        let outcome = py.detach(|| work(&simulation));
        raised.get().map_or_else(|| outcome.map_err(exception), |error| Err(error.clone_ref(py)))
    }
}

#[pymethods]
impl Simulation {
    #[new]
    fn new(
        py: Python,
        config: Option<PathBuf>,
        settings: Vec<(String, String)>,
        velocity: Option<&Bound<PyAny>>,
        wavelet: Option<&Bound<PyAny>>,
        parameters: Vec<(String, Bound<PyAny>)>,
    ) -> PyResult<Self> {
        let parameters =
            parameters.iter().map(|(name, array)| Ok((name, from_numpy(array)?))).collect::<PyResult<Vec<_>>>()?;
        let (velocity, wavelet) = (velocity.map(from_numpy).transpose()?, wavelet.map(from_numpy).transpose()?);
        let build = || {
            let mut config = config.map_or_else(|| Ok(Config::default()), Config::read)?;
            settings.iter().try_for_each(|(key, value)| config.set(key, value))?;
            velocity.into_iter().for_each(|array| config.set_velocity(array));
            wavelet.into_iter().for_each(|array| config.set_wavelet(array));
            parameters.into_iter().try_for_each(|(name, array)| config.set_parameter(name, array))?;
            faberwave::Simulation::new(&config)
        };
        py.detach(build).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8], rank: usize) -> PyResult<Self> {
        faberwave::Simulation::from_bytes(bytes, rank).map(Self).map_err(exception)
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    fn shots(&self) -> Vec<usize> {
        self.0.shots().into()
    }

    fn select(&self, shots: Vec<usize>) -> PyResult<Self> {
        let mut simulation = self.0.clone();
        simulation.select_shots(&shots).map(|()| Self(simulation)).map_err(exception)
    }

    fn plan(&self, py: Python) -> PyResult<String> {
        Ok(self.compute(py, faberwave::Simulation::plan)?.to_json())
    }

    fn run<'py>(&self, py: Python<'py>) -> PyResult<Modelled<'py>> {
        modelled(py, self.compute(py, faberwave::Simulation::run)?)
    }

    fn born<'py>(&self, perturbation: &Bound<'py, PyAny>) -> PyResult<Modelled<'py>> {
        let (py, array) = (perturbation.py(), from_numpy(perturbation)?);
        modelled(py, self.compute(py, |simulation| simulation.born(&array))?)
    }

    fn gradient<'py>(&self, observed: &Bound<'py, PyAny>) -> PyResult<Differentiated<'py>> {
        let (py, array) = (observed.py(), from_numpy(observed)?);
        differentiated(py, self.compute(py, |simulation| simulation.gradient(&array))?)
    }

    fn born_adjoint<'py>(&self, weights: &Bound<'py, PyAny>) -> PyResult<Differentiated<'py>> {
        let (py, array) = (weights.py(), from_numpy(weights)?);
        differentiated(py, self.compute(py, |simulation| simulation.born_adjoint(&array))?)
    }
}

#[pyfunction]
fn command_line(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| faberwave::command_line(arguments))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Simulation>()?;
    module.add_function(wrap_pyfunction!(command_line, module)?)
}
