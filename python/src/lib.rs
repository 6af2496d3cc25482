//! `faberwave._native`: the library's types, for `faberwave/_api.py` to dress.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use faberwave::{Array, Data, Error, Findings, Gradient, Results, remote};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyDict, PyList};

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
fn modelled(py: Python<'_>, results: Results) -> PyResult<Modelled<'_>> {
    let arrays = by_name(py, &results.others)?;
    macro_rules! add {
        ($($name:ident),*) => { $(arrays.set_item(stringify!($name), to_numpy(py, &results.$name)?)?;)* };
    }
    add!(traces, time, sources, receivers, snapshots, snapshot_times, velocity, x, y, z);
    add!(snapshot_x, snapshot_y, snapshot_z);

    Ok((arrays, results.report.to_json()))
}

fn by_name<'py>(py: Python<'py>, all: &BTreeMap<String, Array>) -> PyResult<Bound<'py, PyDict>> {
    let arrays = PyDict::new(py);
    all.iter().try_for_each(|(name, array)| arrays.set_item(name, to_numpy(py, array)?))?;
    Ok(arrays)
}

fn differentiated(py: Python<'_>, result: Gradient) -> PyResult<Modelled<'_>> {
    let arrays = by_name(py, &result.others)?;
    arrays.set_item("gradient", to_numpy(py, &result.gradient)?)?;
    Ok((arrays, result.report.to_json()))
}

fn found(py: Python<'_>, findings: Findings) -> PyResult<Modelled<'_>> {
    Ok((by_name(py, &findings.arrays)?, findings.report.to_json()))
}

type Raised = Arc<OnceLock<PyErr>>;
type Progress = Box<dyn Fn(f64) -> bool + Send + Sync>;

/// Runs `work` without the GIL. The progress function that it gets stops it if a signal handler raises.
fn compute<T: Send>(
    py: Python,
    pool: Option<&Py<PyAny>>,
    work: impl FnOnce(Progress, Option<Box<Pool>>) -> faberwave::Result<T> + Send,
) -> PyResult<T> {
    let raised = Raised::default();
    let pool = pool.map(|pool| Box::new(Pool(pool.clone_ref(py), Arc::clone(&raised))));
    let slot = Arc::clone(&raised);
    let progress = move |_| Python::attach(|py| py.check_signals()).map_err(|error| slot.set(error)).is_ok();
    let outcome = py.detach(|| work(Box::new(progress), pool));
    raised.get().map_or_else(|| outcome.map_err(exception), |error| Err(error.clone_ref(py)))
}

/// Says on Python's standard error what calibration is doing, and stops it as [`compute`] does.
struct Watch(Progress);

impl remote::Watch for Watch {
    fn progress(&self, done: f64) -> bool {
        self.0(done)
    }

    fn note(&self, text: &str) {
        let write = |py: Python| {
            py.import("sys")?.getattr("stderr")?.call_method1("write", (format!("faberwave: {text}\n"),)).map(drop)
        };
        // A program may have no standard error.
        let _ = Python::attach(write);
    }
}

/// A Python object with the methods of [`remote::Pool`]. Its exception ends the run, and is raised again.
struct Pool(Py<PyAny>, Raised);

impl Pool {
    fn call<T: for<'a, 'py> FromPyObject<'a, 'py>>(
        &self,
        method: &str,
        message: Option<Vec<u8>>,
    ) -> faberwave::Result<T> {
        Python::attach(|py| {
            let answer = message.map_or_else(
                || self.0.call_method0(py, method),
                |message| self.0.call_method1(py, method, (message,)),
            )?;
            answer.extract(py).map_err(Into::into)
        })
        .map_err(|error: PyErr| {
            let _ = self.1.set(error);
            Error::Interrupted
        })
    }
}

impl remote::Pool for Pool {
    fn open(&self, request: Vec<u8>) -> faberwave::Result<usize> {
        self.call("open", Some(request))
    }

    fn submit(&self, task: Vec<u8>) -> faberwave::Result<()> {
        self.call::<Py<PyAny>>("submit", Some(task)).map(drop)
    }

    fn answer(&self) -> faberwave::Result<Option<Vec<u8>>> {
        Ok(self.call::<Option<PyBackedBytes>>("answer", None)?.map(|bytes| bytes.to_vec()))
    }
}

#[pyclass(frozen, module = "faberwave._native")]
struct Server(remote::Server);

#[pymethods]
impl Server {
    #[new]
    fn new(request: &[u8]) -> PyResult<Self> {
        remote::Server::new(request).map(Self).map_err(exception)
    }

    fn rank(&self) -> usize {
        self.0.rank()
    }

    fn answer(&self, py: Python, task: &[u8], memory: Option<u64>) -> PyResult<Vec<u8>> {
        py.detach(|| self.0.answer(task, memory)).map_err(exception)
    }
}

#[pyclass(frozen, module = "faberwave._native")]
struct Config(faberwave::Config);

#[pymethods]
impl Config {
    /// `arrays` are named `wavelet`, by a parameter, or by their key.
    /// `state` is the report, the sources and the final state of results to go on from.
    #[new]
    fn new(
        path: Option<PathBuf>,
        settings: Vec<(String, String)>,
        arrays: Vec<(String, Bound<PyAny>)>,
        state: Option<(String, Bound<PyAny>, Option<Bound<PyAny>>)>,
    ) -> PyResult<Self> {
        let mut config = path.map_or_else(|| Ok(Default::default()), faberwave::Config::read).map_err(exception)?;
        settings.iter().try_for_each(|(key, value)| config.set(key, value)).map_err(exception)?;
        for (name, array) in arrays {
            match (name.as_str(), from_numpy(&array)?) {
                ("wavelet", array) => config.set_wavelet(array),
                (key, array) if key.contains('.') => config.set_table(key, array).map_err(exception)?,
                (name, array) => config.set_parameter(name, array).map_err(exception)?,
            }
        }
        if let Some((report, sources, states)) = state {
            let states = states.as_ref().map(from_numpy).transpose()?;
            remote::set_state(&mut config, &report, &from_numpy(&sources)?, states.as_ref()).map_err(exception)?;
        }
        Ok(Self(config))
    }
}

#[pyclass(frozen, module = "faberwave._native")]
struct Imaging(faberwave::Imaging, Option<Py<PyAny>>);

impl Imaging {
    fn compute<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&faberwave::Imaging) -> faberwave::Result<T> + Send,
    ) -> PyResult<T> {
        let mut imaging = self.0.clone();
        compute(py, self.1.as_ref(), |progress, pool| {
            imaging.on_progress(progress);
            pool.into_iter().for_each(|pool| remote::image_on(&mut imaging, pool));
            work(&imaging)
        })
    }
}

#[pymethods]
impl Imaging {
    /// `observed` is a list of paths, or an array.
    #[new]
    fn new(config: &Config, observed: &Bound<PyAny>, shots: Option<Vec<usize>>) -> PyResult<Self> {
        let data = match observed.is_instance_of::<PyList>() {
            true => Data::Files(observed.extract()?),
            false => Data::Array(Arc::new(from_numpy(observed)?)),
        };
        let load = |progress, _| {
            faberwave::Imaging::new(&remote::watched(&config.0, Watch(progress)), &data, shots.as_deref())
        };
        compute(observed.py(), None, load).map(|imaging| Self(imaging, None))
    }

    /// With its shots computed by a pool.
    fn on(&self, pool: Py<PyAny>) -> Self {
        Self(self.0.clone(), Some(pool))
    }

    fn gradient<'py>(&self, py: Python<'py>) -> PyResult<Modelled<'py>> {
        differentiated(py, self.compute(py, faberwave::Imaging::gradient)?)
    }

    fn migrate<'py>(&self, py: Python<'py>) -> PyResult<Modelled<'py>> {
        found(py, self.compute(py, faberwave::Imaging::migrate)?)
    }

    fn invert<'py>(&self, py: Python<'py>) -> PyResult<Modelled<'py>> {
        found(py, self.compute(py, faberwave::Imaging::invert)?)
    }
}

#[pyclass(frozen, module = "faberwave._native")]
struct Simulation(faberwave::Simulation, Option<Py<PyAny>>);

impl Simulation {
    fn compute<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&faberwave::Simulation) -> faberwave::Result<T> + Send,
    ) -> PyResult<T> {
        let mut simulation = self.0.clone();
        compute(py, self.1.as_ref(), |progress, pool| {
            simulation.on_progress(progress);
            pool.into_iter().for_each(|pool| remote::model_on(&mut simulation, pool));
            work(&simulation)
        })
    }
}

#[pymethods]
impl Simulation {
    #[new]
    #[pyo3(signature = (config, resumed = None))]
    fn new(py: Python, config: &Config, resumed: Option<PathBuf>) -> PyResult<Self> {
        let load = |progress, _| {
            let config = remote::watched(&config.0, Watch(progress));
            resumed.map_or_else(|| faberwave::Simulation::new(&config), |path| remote::as_begun(&config, &path))
        };
        compute(py, None, load).map(|simulation| Self(simulation, None))
    }

    /// With its shots computed by a pool.
    fn on(&self, pool: Py<PyAny>) -> Self {
        Self(self.0.clone(), Some(pool))
    }

    fn run_into(&self, py: Python, path: PathBuf, force: bool, resume: bool) -> PyResult<String> {
        Ok(self.compute(py, |simulation| remote::run_into(simulation, &path, force, resume))?.to_json())
    }

    fn select(&self, shots: Vec<usize>) -> PyResult<Self> {
        let mut simulation = self.0.clone();
        simulation.select_shots(&shots).map(|()| Self(simulation, None)).map_err(exception)
    }

    fn plan(&self, py: Python) -> PyResult<String> {
        Ok(self.compute(py, faberwave::Simulation::plan)?.to_json())
    }

    fn run<'py>(&self, py: Python<'py>) -> PyResult<Modelled<'py>> {
        modelled(py, self.compute(py, faberwave::Simulation::run)?)
    }

    /// The traces of every component, and a tape if the shots can wait for their adjoint runs.
    fn record<'py>(&self, py: Python<'py>) -> PyResult<Option<(Bound<'py, PyAny>, String, Tape)>> {
        let Some((traces, tape)) = self.compute(py, remote::Tape::record)? else { return Ok(None) };
        Ok(Some((to_numpy(py, &traces)?, tape.report().to_json(), Tape(Mutex::new(Some(tape))))))
    }

    fn operator(&self, py: Python) -> PyResult<Operator> {
        Ok(Operator(Mutex::new(self.compute(py, faberwave::Simulation::operator)?)))
    }

    /// The model on its grid, by name.
    fn model<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        by_name(py, &remote::model_of(&self.0).map_err(exception)?)
    }

    fn components(&self) -> Vec<&'static str> {
        remote::components(&self.0)
    }

    fn data_shape(&self) -> Vec<usize> {
        remote::data_shape(&self.0)
    }

    fn born<'py>(&self, perturbation: &Bound<'py, PyAny>) -> PyResult<Modelled<'py>> {
        let (py, array) = (perturbation.py(), from_numpy(perturbation)?);
        modelled(py, self.compute(py, |simulation| simulation.born(&array))?)
    }

    fn born_adjoint<'py>(&self, weights: &Bound<'py, PyAny>) -> PyResult<Modelled<'py>> {
        let (py, array) = (weights.py(), from_numpy(weights)?);
        differentiated(py, self.compute(py, |simulation| simulation.born_adjoint(&array))?)
    }
}

#[pyclass(frozen, module = "faberwave._native")]
struct Operator(Mutex<faberwave::Operator>);

impl Operator {
    fn locked(&self) -> MutexGuard<'_, faberwave::Operator> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Operator {
    /// Its arrays by name, with the traces, unknowns and weights of `sampling` apart.
    fn parts<'py>(&self, py: Python<'py>) -> PyResult<Modelled<'py>> {
        let (operator, arrays) = (self.locked(), PyDict::new(py));
        arrays.set_item("initial", to_numpy(py, &operator.initial)?)?;
        arrays.set_item("sources", to_numpy(py, &operator.sources)?)?;
        arrays.set_item("ellipse", PyArray1::from_slice(py, &operator.ellipse))?;
        arrays.set_item("traces", PyArray1::from_iter(py, operator.sampling.iter().map(|entry| entry.0)))?;
        arrays.set_item("unknowns", PyArray1::from_iter(py, operator.sampling.iter().map(|entry| entry.1)))?;
        arrays.set_item("weights", PyArray1::from_iter(py, operator.sampling.iter().map(|entry| entry.2)))?;
        Ok((arrays, operator.report.to_json()))
    }

    fn apply<'py>(&self, state: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, state) = (state.py(), from_numpy(state)?.to_f64());
        Ok(PyArray1::from_vec(py, py.detach(|| self.locked().apply(&state)).map_err(exception)?))
    }

    fn wavelets(&self, time: f64) -> Vec<f64> {
        self.locked().wavelets(time)
    }
}

#[pyclass(frozen, module = "faberwave._native")]
struct Tape(Mutex<Option<remote::Tape>>);

#[pymethods]
impl Tape {
    /// As `born_adjoint`. Nothing if the tape has been used.
    fn finish<'py>(&self, weights: &Bound<'py, PyAny>) -> PyResult<Option<Modelled<'py>>> {
        let (py, array) = (weights.py(), from_numpy(weights)?);
        let Some(tape) = self.0.lock().ok().and_then(|mut tape| tape.take()) else { return Ok(None) };
        differentiated(py, compute(py, None, |progress, _| tape.finish(&array, progress))?).map(Some)
    }
}

#[pyfunction]
fn command_line(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| faberwave::command_line(arguments))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("PARAMETERS", remote::parameters())?;
    module.add_class::<Config>()?;
    module.add_class::<Imaging>()?;
    module.add_class::<Operator>()?;
    module.add_class::<Server>()?;
    module.add_class::<Simulation>()?;
    module.add_class::<Tape>()?;
    module.add_function(wrap_pyfunction!(command_line, module)?)
}
