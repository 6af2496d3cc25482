//! From a tolerance to a method, a step and a degree.

use std::sync::Arc;

use super::estimate::{Estimator, Modes, largest};
use crate::array::Precision;
use crate::backend::LeapfrogForm;
use crate::error::{Result, bad_input, require};
use crate::integrator::dispersion::{Correction, MAX_HALF_PHASE};
use crate::integrator::faber::{Cut, Ellipse, Faber};
use crate::integrator::hork::Hork;
use crate::integrator::krylov::{self, Adaptation, Krylov};
use crate::integrator::runge_kutta::RungeKutta;
use crate::integrator::series::Expansion;
use crate::integrator::{Kind, Scheme};
use crate::job::Solver;
use crate::limits;
use crate::method::Method;
use crate::operator::Operator;
use crate::propagation::schedule::TimeSchedule;
use crate::units::{at_most, short};

/// The share of the tolerance that a derived step may use up by the estimate.
const SHARE: f64 = 0.4;
/// The share that Faber's cut gets. Digits are cheap there.
const FABER_SHARE: f64 = 0.2;
/// ρΔt beyond which a longer Faber step saves next to nothing.
const FABER_REACH: f64 = 400.0;
/// The logarithm of the growth that a derived step may allow in modes that only rounding excites.
const DERIVED_GROWTH: f64 = 1.0;
/// The same for a step that a message advises. It then also holds for a record ten times as long.
const ADVISED_GROWTH: f64 = 0.1;
const LEAPFROG_MARGIN: f64 = 0.98;
pub const KRYLOV_DIMENSION: usize = 30;
/// The time of a stage, in leapfrog steps.
const SUMMED_COST: f64 = 1.5;
const FABER_COST: f64 = 2.0;
/// The time that adding a field to a snapshot takes.
const SNAPSHOT_COST: f64 = 0.5;

#[derive(Debug, Clone)]
pub struct Choice {
    pub scheme: Scheme,
    /// The estimated time error.
    pub error: f64,
    pub reason: String,
    pub warnings: Vec<String>,
    /// False if a warning says that the tolerance may be missed.
    pub keeps_tolerance: bool,
    /// Whether a warning says that the step may be unstable.
    pub may_grow: bool,
}

impl Choice {
    fn with_doubt(mut self, doubt: Option<String>) -> Self {
        self.may_grow = doubt.is_some();
        self.warnings.extend(doubt);
        self
    }
}

pub struct Chooser<'a> {
    pub solver: &'a Solver,
    pub operator: &'a Operator,
    pub estimator: &'a Estimator<'a>,
    /// A step may be no longer, because fields are needed this often.
    pub longest: f64,
    /// The greatest Krylov dimension that fits in memory.
    pub krylov_room: usize,
}

impl Solver {
    /// What is left to try against a time error.
    pub fn mend_for_error(&self) -> &'static str {
        match (self.step, self.degree, self.method) {
            (Some(_), Some(_), _) => "Leave solver.step and solver.degree unset to meet it",
            (Some(_), None, _) => "Leave solver.step unset to meet it",
            (None, Some(_), _) => "Leave solver.degree unset to meet it",
            (None, None, Method::Auto | Method::Faber) => "Raise solver.tolerance",
            (None, None, _) => "Use faber",
        }
    }
}

impl Chooser<'_> {
    pub fn choose(&self) -> Result<Choice> {
        let (solver, floor) = (self.solver, self.estimator.floor());
        let periods = self.estimator.radius * self.estimator.duration;
        require!(
            periods < limits::STEPS,
            "time.duration = {} takes {periods:.1e} steps on this grid, and the limit is {:e}. Give it in seconds",
            self.estimator.duration,
            limits::STEPS
        );
        require!(
            solver.kept_step().is_none_or(|step| step <= self.longest),
            "solver.keep_step: a gradient needs the field every {} s, which solver.step passes over. Shorten that, or \
             remove the key",
            at_most(self.longest)
        );
        let mut choice = self.with(solver.method)?;
        let Scheme { method, step, .. } = choice.scheme;
        let most = if choice.scheme.is_dense() { limits::STEPS / 100.0 } else { limits::STEPS };
        require!(
            self.estimator.steps(step) <= most,
            "{method} would take {:.1e} steps of {} s, and the limit is {most:e}. {}",
            self.estimator.steps(step),
            short(step),
            match (solver.step, solver.degree, method) {
                (Some(_), ..) => "Raise solver.step",
                (_, Some(_), _) => "Raise solver.degree",
                (.., Method::Faber) => "Shorten time.duration",
                _ => "Raise solver.tolerance, or use faber",
            }
        );

        if let Some((rate, x)) = self.operator.surface_growth().filter(|(rate, _)| rate * self.estimator.duration > 3.0)
        {
            choice.warnings.push(format!(
                "boundary.top = \"neumann\" is unstable under the velocity contrast near the surface at x = {}: a \
                 mode may grow e-fold every {} s, with any method. Use \"rigid\", which is the same condition",
                short(x),
                short(1.0 / rate)
            ));
        }
        let in_f64 = if solver.precision == Precision::F32 { "Set solver.precision = \"f64\"" } else { "Raise it" };
        let rounding = floor.max(if choice.scheme.is_dense() { 0.0 } else { self.estimator.rounding(step) });
        choice.keeps_tolerance = rounding.max(choice.error) <= solver.tolerance;
        if rounding > solver.tolerance {
            let precision = solver.precision.name();
            choice.warnings.push(format!(
                "solver.tolerance = {:e} is beyond the precision: in {precision}, rounding alone leaves {method} \
                 about {rounding:.0e} here. {in_f64}",
                solver.tolerance
            ));
        } else if choice.error > solver.tolerance {
            let mend = solver.mend_for_error();
            choice.warnings.push(format!(
                "the time error may reach {:.1e}, above solver.tolerance = {:e}. {mend}",
                choice.error, solver.tolerance
            ));
        }
        Ok(choice)
    }

    fn tolerance(&self) -> f64 {
        self.solver.tolerance.max(self.estimator.floor() / 2.0)
    }

    /// The longest step that could be of use.
    fn upper(&self) -> f64 {
        self.longest.min(self.estimator.duration)
    }

    fn with(&self, method: Method) -> Result<Choice> {
        match method {
            Method::Auto if self.solver.krylov_window.is_some() => {
                Ok(Choice { reason: "auto: solver.krylov_window is set".into(), ..self.krylov()? })
            }
            Method::Auto if self.estimator.problem.has_state() => {
                Ok(Choice { reason: "auto: corrected leapfrog has no state at any one time".into(), ..self.faber()? })
            }
            Method::LeapfrogCorrected if self.estimator.problem.has_state() => {
                let mut plain = self.leapfrog()?;
                plain.warnings.push(
                    "leapfrog's correction transforms a whole run from rest, so a run from or to a state takes the steps \
                     of plain leapfrog. faber is far cheaper"
                        .into(),
                );
                Ok(plain)
            }
            Method::Auto => self.cheapest(),
            Method::Faber => self.faber(),
            Method::Hork => self.hork(),
            Method::Krylov => self.krylov(),
            Method::Rk32 => self.runge_kutta(method, RungeKutta::rk3_2()),
            Method::Rk44 => self.runge_kutta(method, RungeKutta::rk4_4()),
            Method::Rk97 => self.runge_kutta(method, RungeKutta::rk9_7()),
            Method::Leapfrog => self.leapfrog(),
            Method::LeapfrogCorrected => self.corrected_leapfrog(),
        }
    }

    /// No other method beats these two at any tolerance.
    fn cheapest(&self) -> Result<Choice> {
        let faber = self.faber();
        let cost = |Choice { scheme, .. }: &Choice| {
            let stepping = match scheme.kind {
                Kind::Leapfrog(form, _) => {
                    if form.summed {
                        SUMMED_COST
                    } else {
                        1.0
                    }
                }
                _ => FABER_COST * scheme.degree(scheme.step) as f64,
            };
            let snapshots = TimeSchedule::snapshot_sums(scheme, &self.estimator.problem.snapshots) as f64;
            stepping * self.estimator.duration / scheme.step
                + SNAPSHOT_COST * snapshots * self.estimator.problem.instruments.snapshots.len() as f64
        };
        let why = match self.corrected_leapfrog() {
            _ if self.solver.degree.is_some() => "solver.degree is set".into(),
            Err(_) => "solver.step is beyond leapfrog's CFL limit".into(),
            Ok(leapfrog) if leapfrog.error > self.tolerance() => {
                format!("corrected leapfrog would leave an error of about {:.0e}", leapfrog.error)
            }
            Ok(leapfrog) => match faber.as_ref().map_or(f64::INFINITY, cost) / cost(&leapfrog) {
                ratio if ratio > 1.0 => {
                    return Ok(Choice {
                        reason: format!("auto: it meets the tolerance, and faber would cost {ratio:.1} times as much"),
                        ..leapfrog
                    });
                }
                ratio => format!("corrected leapfrog would cost {:.1} times as much", 1.0 / ratio),
            },
        };
        Ok(Choice { reason: format!("auto: {why}"), ..faber? })
    }

    fn choice(&self, method: Method, step: f64, kind: Kind, error: f64) -> Choice {
        let mut warnings = Vec::new();
        if let Some(given) = self.solver.step.filter(|&given| step < given.min(self.estimator.duration)) {
            let (why, mend) = if given > self.longest {
                ("for the gradient's sampling".into(), "")
            } else {
                (format!("for {}", self.solver.precision.name()), ". solver.keep_step = true keeps it whole")
            };
            warnings.push(format!(
                "solver.step = {given} is too long {why}, so each step is split into {} of {} s{mend}",
                (given / step).round(),
                short(step)
            ));
        }
        Choice {
            scheme: Scheme { method, step, kind },
            error,
            reason: "set by solver.method".into(),
            warnings,
            keeps_tolerance: true,
            may_grow: false,
        }
    }

    /// The user's step in as few equal parts as are each at most `longest`.
    fn split(&self, given: f64, longest: f64) -> f64 {
        let given = given.min(self.estimator.duration);
        given / (given / longest.min(self.longest) - 1e-9).ceil().max(1.0)
    }

    /// The same for the precision's sake, unless it is to be kept.
    fn given(&self, given: f64, precise: f64) -> f64 {
        self.split(given, if self.solver.keeps_step { given } else { precise })
    }

    /// A warning if a step was kept that is longer than `precise`.
    fn doubt_of_kept(&self, step: f64, precise: f64) -> Option<String> {
        (self.solver.kept_step().is_some() && step > precise).then(|| {
            format!(
                "solver.step = {step} is kept, but the terms of its series cancel beyond {}. Steps of up to {} s are safe",
                self.solver.precision.name(),
                at_most(precise)
            )
        })
    }

    /// A step up to `longest` that divides the record, or the time between two fields.
    fn dividing(&self, longest: f64) -> f64 {
        self.split(self.upper(), longest)
    }

    /// Refuses a step at which rounding errors are sure to grow to a visible size, and gives a warning if they may grow.
    fn require_stable(&self, method: Method, step: f64, growth: impl Fn(f64, Modes) -> f64) -> Result<Option<String>> {
        let limit = (1e-3 / self.solver.precision.roundoff()).ln();
        let (given, possible) = (self.solver.step.unwrap_or(step), growth(step, Modes::Possible));
        let degree = self.solver.degree.map_or(String::new(), |degree| format!(" of degree {degree}"));
        let mend = || {
            let safe = largest(step, |step| growth(step, Modes::Possible) <= ADVISED_GROWTH);
            format!(
                "Use {} or less{}",
                at_most(safe),
                if self.solver.step.is_some() { ", or leave it unset" } else { "" }
            )
        };
        require!(
            growth(step, Modes::Certain) <= limit,
            "solver.step = {given} is unstable for {method}{degree} on this grid. {}",
            mend()
        );
        Ok((possible > 2.0 * DERIVED_GROWTH).then(|| {
            format!(
                "solver.step = {given} may be unstable for {method}{degree}: the grid's shortest waves may grow e-fold \
                 every {} s. {}",
                short(self.estimator.duration / possible),
                mend()
            )
        }))
    }

    fn meets_tolerance(&self, expansion: &dyn Expansion, step: f64, interpolates: bool) -> bool {
        self.estimator.growth(expansion, step, Modes::Possible) <= DERIVED_GROWTH
            && self.estimator.series_error(expansion, step, interpolates) <= SHARE * self.tolerance()
    }

    fn faber(&self) -> Result<Choice> {
        let (estimator, tolerance) = (self.estimator, self.tolerance());
        let ellipse = Ellipse::around(self.operator.decay(), estimator.radius, self.solver.precision);
        let [real, imaginary] = ellipse.semi_axes();
        let precise = |upper: f64, caution: f64| {
            largest(upper, |step| {
                (real + ellipse.centre()) * step <= estimator.allowed_cancellation(step, tolerance) - caution
            })
        };
        let derived = || precise(self.upper().min(FABER_REACH / imaginary), 1.0);
        let derived_cut = Cut::ErrorRate(FABER_SHARE * tolerance / estimator.duration);
        let faber = Faber { ellipse, cut: self.solver.degree.map_or(derived_cut, Cut::Degree) };
        let reach = limits::DEGREE as f64 / (3.0 * imaginary);
        let step = match (self.solver.step, self.solver.degree) {
            (Some(given), _) => self.given(given, precise(given.min(reach), 0.0)),
            (None, Some(_)) => self.dividing(largest(derived(), |step| self.meets_tolerance(&faber, step, false))),
            (None, None) => self.dividing(derived()),
        };
        require!(
            step <= reach || self.solver.degree.is_some() || self.solver.kept_step().is_none(),
            "solver.step = {step} takes faber beyond degree {}. Use {} or less, or remove solver.keep_step",
            limits::DEGREE,
            at_most(reach)
        );
        let (mut error, mut doubt) = (FABER_SHARE * tolerance, self.doubt_of_kept(step, precise(step, 0.0)));
        if self.solver.degree.is_some() {
            doubt = self
                .require_stable(Method::Faber, step, |step, modes| estimator.growth(&faber, step, modes))?
                .or(doubt);
            error = estimator.series_error(&faber, step, false);
            // A series that is cut far too early does not grow: it wipes the wave out.
            let needed = Faber { cut: derived_cut, ..faber }.degree(step);
            require!(
                error < 1.0,
                "solver.step = {} is too long for faber of degree {}. Use degree {needed}, or leave it unset",
                self.solver.step.unwrap_or(step),
                faber.degree(step)
            );
        }
        Ok(self.choice(Method::Faber, step, Kind::Series(Arc::new(faber)), error).with_doubt(doubt))
    }

    fn hork(&self) -> Result<Choice> {
        let estimator = self.estimator;
        let exact = |degree: usize| Hork { degree, precision: Precision::F64 };
        // The terms sum to exp(|1 + λΔt| − 1) in size.
        let cancellation =
            |step: f64| (1.0 - self.operator.decay() * step).abs().max(1.0).hypot(estimator.radius * step) - 1.0;
        let precise = |upper: f64| {
            largest(upper, |step| cancellation(step) <= estimator.allowed_cancellation(step, self.tolerance()))
        };
        let longest = |degree: usize| {
            let upper = precise(self.upper().min((2 + degree) as f64 / (1.5 * self.operator.radius)));
            largest(upper, |step| self.meets_tolerance(&exact(degree), step, false))
        };
        let (step, degree) = match (self.solver.step, self.solver.degree) {
            (Some(given), Some(degree)) => (self.given(given, precise(given)), degree),
            (Some(given), None) => {
                let step = self.given(given, precise(given));
                let degree = (2..200).find(|&degree| self.meets_tolerance(&exact(degree), step, false));
                (step, degree.unwrap_or(200))
            }
            (None, Some(degree)) => (self.dividing(longest(degree)), degree),
            (None, None) => {
                let options =
                    [4, 5, 6, 7, 8, 11, 12, 15, 16, 20].map(|degree| (self.dividing(longest(degree)), degree));
                let cost = |&(step, degree): &(f64, usize)| degree as f64 / step;
                options.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(options[0])
            }
        };
        let doubt =
            self.require_stable(Method::Hork, step, |step, modes| estimator.growth(&exact(degree), step, modes))?;
        let doubt = doubt.or(self.doubt_of_kept(step, precise(step)));
        let kind = Kind::Series(Arc::new(Hork { degree, precision: self.solver.precision }));
        Ok(self.choice(Method::Hork, step, kind, estimator.series_error(&exact(degree), step, false)).with_doubt(doubt))
    }

    fn runge_kutta(&self, method: Method, tableau: RungeKutta) -> Result<Choice> {
        let (step, doubt) = match self.solver.step {
            Some(given) => {
                let growth = |step, modes| self.estimator.growth(&tableau, step, modes);
                (self.split(given, given), self.require_stable(method, given, growth)?)
            }
            None => {
                let upper = self.upper().min(5.0 / self.operator.radius);
                (largest(upper, |step| self.meets_tolerance(&tableau, step, true)), None)
            }
        };
        let error = self.estimator.series_error(&tableau, step, true);
        Ok(self.choice(method, step, Kind::Series(Arc::new(tableau)), error).with_doubt(doubt))
    }

    fn krylov(&self) -> Result<Choice> {
        let Solver { step: given, degree, precision, krylov_window, keeps_step, .. } = *self.solver;
        // A step that is kept gets the dimension that it needs.
        let needed = self.solver.kept_step().map_or(0.0, |step| 2.0 * self.operator.radius * step) as usize;
        let most = (KRYLOV_DIMENSION + needed).min(limits::KRYLOV_DIMENSION);
        let dimension = degree.unwrap_or(self.krylov_room.clamp(6, most));
        let adaptation = match (given, degree) {
            (Some(_), Some(_)) => Adaptation::Nothing,
            (Some(_), None) if keeps_step => Adaptation::Dimension,
            _ => Adaptation::Substeps,
        };
        let (step, adaptive) =
            (given.map_or(self.upper(), |given| self.split(given, given)), adaptation == Adaptation::Substeps);
        if adaptive && dimension < 4 {
            return Err(bad_input!(
                "solver.degree = {dimension} is too low for krylov to adapt its steps. Use 4 or more, or set \
                 solver.step too"
            ));
        }
        let longest = if adaptive { step.min(4.0 * dimension as f64 / self.operator.radius) } else { step };
        let error_rate = self.tolerance() / (krylov::SAFETY * self.estimator.duration);
        let window = krylov_window.map_or(dimension, |window| window.min(dimension));
        let krylov = Krylov { dimension, window, longest, error_rate, adaptation, roundoff: precision.roundoff() };
        Ok(self.choice(Method::Krylov, step, Kind::Krylov(krylov), 0.0))
    }

    /// The user's step, or the longest that is `accurate`.
    fn leapfrog_step(&self, method: Method, accurate: impl Fn(f64) -> bool) -> Result<f64> {
        let limit = self.operator.leapfrog_limit();
        if let Some(given) = self.solver.step {
            self.require_stable(method, given, |step, _| if step <= limit { 0.0 } else { f64::INFINITY })?;
            return Ok(self.split(given, given));
        }
        let step = largest(self.upper().min(LEAPFROG_MARGIN * limit), accurate);
        // The kernels multiply by σΔt or its square. If that were rounded, every wave would run at a slightly wrong speed.
        let (length, precision) = (step * self.operator.rate, self.solver.precision);
        let length =
            if self.operator.is_staggered() { precision.round(length) } else { precision.round(length.powi(2)).sqrt() };
        Ok(length / self.operator.rate)
    }

    fn leapfrog_form(&self, step: f64, derivative: f64) -> LeapfrogForm {
        LeapfrogForm {
            step,
            half_step: step / (2.0 * derivative),
            summed: self.operator.is_staggered()
                || self.estimator.problem.has_state()
                || self.estimator.leapfrog_rounding(step) > 0.4 * self.tolerance(),
            staggered: self.operator.is_staggered(),
        }
    }

    fn leapfrog(&self) -> Result<Choice> {
        let step = self
            .leapfrog_step(Method::Leapfrog, |step| self.estimator.leapfrog_error(step) <= SHARE * self.tolerance())?;
        Ok(self.choice(
            Method::Leapfrog,
            step,
            Kind::Leapfrog(self.leapfrog_form(step, 1.0), None),
            self.estimator.leapfrog_error(step),
        ))
    }

    fn corrected_leapfrog(&self) -> Result<Choice> {
        let (estimator, tolerance) = (self.estimator, self.tolerance());
        let band = estimator.spectrum.band(0.1 * tolerance).min(estimator.spectrum.top() / 2.0);
        let sensitivity = estimator.echoes.bound(estimator.problem);
        let damped =
            |step: f64| (sensitivity * estimator.damping_mismatch(step).0).hypot(estimator.relaxation_error(step));
        let step = self.leapfrog_step(Method::LeapfrogCorrected, |step| {
            band * step <= 2.0 * MAX_HALF_PHASE && damped(step) <= 0.7 * tolerance
        })?;
        let correction =
            Correction::new(step, band, estimator.duration, 0.01 * tolerance, self.operator.is_staggered());
        let error = damped(step).hypot(5.0 * estimator.spectrum.tail(correction.band));
        let form = self.leapfrog_form(step, estimator.damping_mismatch(step).1);
        Ok(self.choice(Method::LeapfrogCorrected, step, Kind::Leapfrog(form, Some(correction)), error))
    }
}
