//! An operator of each physics.

use std::sync::Arc;

use super::kernels::{Coverage, compare};
use crate::array::Precision;
use crate::backend::cpu::Cpu;
use crate::backend::device::Device;
use crate::backend::random::{random_on, rough_grid};
use crate::error::Result;
use crate::grid::rows::DepthMap;
use crate::grid::{AbsorberKind, Boundary, Grid, HorizonKind, Rows, Top};
use crate::model::Model;
use crate::model::Parameter::{self, Delta, Density, Epsilon, Gamma, Q, Qs, Tilt, Vs};
use crate::operator::Operator;

pub struct Case {
    pub name: &'static str,
    shape: [usize; 3],
    top: Top,
    parameters: &'static [Parameter],
    /// Whether it has strata and stretched layers.
    is_layered: bool,
    has_seabed: bool,
    has_adapted_rows: bool,
    is_sh: bool,
    /// The kernels beside those that step are printed alike for every physics, so a few cases stand for all.
    coverage: Coverage,
}

const fn plane(name: &'static str, top: Top) -> Case {
    Case {
        name,
        shape: [83, 1, 59],
        top,
        parameters: &[],
        is_layered: false,
        has_seabed: false,
        has_adapted_rows: false,
        is_sh: false,
        coverage: Coverage::All,
    }
}

const fn rock(name: &'static str, parameters: &'static [Parameter]) -> Case {
    Case { shape: [43, 1, 39], parameters, coverage: Coverage::Stepping, ..plane(name, Top::PressureRelease) }
}

const VOLUME: [usize; 3] = [23, 19, 41];

pub const CASES: [Case; 17] = [
    plane("acoustic", Top::PressureRelease),
    plane("acoustic, rigid top", Top::Rigid),
    plane("acoustic, neumann top", Top::Neumann),
    plane("acoustic, absorbing top", Top::Absorbing),
    Case { has_adapted_rows: true, ..rock("acoustic, adapted rows", &[]) },
    rock("density", &[Density]),
    rock("Q", &[Density, Q]),
    rock("VTI fluid", &[Density, Epsilon, Delta]),
    Case { is_sh: true, ..rock("SH", &[Density, Vs, Gamma]) },
    rock("elastic", &[Density, Vs]),
    Case { is_layered: true, ..rock("elastic, in strata and stretched layers", &[Density, Vs]) },
    Case { coverage: Coverage::All, ..rock("elastic VTI with Q", &[Density, Vs, Q, Qs, Epsilon, Delta, Gamma]) },
    rock("TTI fluid", &[Density, Epsilon, Delta, Tilt]),
    Case { has_seabed: true, ..rock("elastic TTI under a sloping seabed", &[Density, Vs, Epsilon, Tilt]) },
    Case { shape: VOLUME, ..rock("3-D acoustic", &[]) },
    Case { shape: VOLUME, ..rock("3-D density", &[Density]) },
    Case { shape: VOLUME, ..rock("3-D elastic", &[Density, Vs]) },
];

impl Case {
    fn operator(&self) -> Arc<Operator> {
        let (mut grid, mut boundary) =
            (Grid::even(self.shape, 10.0, [0.0; 3]), Boundary { top: self.top, pml_cells: 7, ..Boundary::default() });
        if self.is_layered || self.has_seabed {
            grid = match self.has_seabed {
                true => rough_grid([self.shape[0], self.shape[1]], HorizonKind::Seabed, false),
                false => grid.with_rows(Rows::in_strata(&[(4, 0.6), (18, 0.9), (17, 1.0)])),
            };
            boundary = Boundary { absorber: AbsorberKind::Stretched, frequency: 60.0, ..boundary };
        }
        if self.has_adapted_rows {
            grid = grid.with_rows(Rows::reaching(50.0, DepthMap::new(50.0, |depth| 1.0 + 2e-4 * depth * depth)));
        }
        let operator = random_on(grid, boundary, self.parameters, 1);
        match self.is_sh {
            true => Arc::new(Operator::new(Arc::new(Model { is_sh: true, ..(*operator.model).clone() }), boundary)),
            false => operator,
        }
    }

    /// The largest relative difference between the kernels of `device` and the CPU's.
    pub fn against_cpu(&self, device: Device, precision: Precision) -> Result<f64> {
        let all = compare([device, Device::Cpu(Cpu::detect())], &self.operator(), precision, self.coverage)?;
        Ok(all
            .into_iter()
            .map(|(_, difference)| if difference.is_nan() { f64::INFINITY } else { difference })
            .fold(0.0, f64::max))
    }
}
