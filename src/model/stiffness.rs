//! The moduli of a rock with an axis of symmetry (Thomsen 1986), and the speeds that follow.

use num_complex::Complex64;

use super::material::Material;
use super::material::Parameter::{Azimuth, Delta, Density, Epsilon, Gamma, Q, Qs, Tilt, Velocity, Vs};
use super::relaxation::Relaxation;
use crate::grid::Space;

/// With the axis along z. In Pa, at the relaxation's centre. The imaginary parts are the losses.
#[derive(Debug, Clone, Copy)]
pub struct Stiffness {
    pub c11: Complex64,
    pub c12: Complex64,
    pub c13: Complex64,
    pub c33: Complex64,
    pub c55: Complex64,
    pub c66: Complex64,
}

impl Stiffness {
    /// On a free surface, where ∂z vz takes whatever value keeps σzz at zero.
    pub fn unloaded(self) -> Self {
        let relief = self.c13 * self.c13 / self.c33;
        Self { c11: self.c11 - relief, c12: self.c12 - relief, c13: Complex64::ZERO, c33: Complex64::ZERO, ..self }
    }
}

/// With the axis along any unit vector a, the tensor is
///
/// ```text
/// C_ijkl = λ δij δkl + μ (δik δjl + δil δjk) + α (δij ak al + δkl ai aj) + β (δik aj al + δil aj ak + δjk ai al + δjl ai ak)
///          + ζ ai aj ak al
/// ```
pub struct TiltedStiffness {
    axis: [f64; 3],
    /// λ, μ, α, β and ζ.
    parts: [Complex64; 5],
}

impl TiltedStiffness {
    /// The stress with one pair of indices, for a strain with the other. A shear strain is the engineers' 2ε.
    #[inline]
    pub fn entry(&self, [i, j]: [usize; 2], [k, l]: [usize; 2]) -> Complex64 {
        let (same, along) = (|i: usize, j: usize| f64::from(i == j), |i: usize, j: usize| self.axis[i] * self.axis[j]);
        let factors = [
            same(i, j) * same(k, l),
            same(i, k) * same(j, l) + same(i, l) * same(j, k),
            same(i, j) * along(k, l) + same(k, l) * along(i, j),
            same(i, k) * along(j, l) + same(i, l) * along(j, k) + same(j, k) * along(i, l) + same(j, l) * along(i, k),
            along(i, j) * along(k, l),
        ];
        self.parts.iter().zip(factors).map(|(part, factor)| part * factor).sum()
    }

    pub fn is_isotropic(&self) -> bool {
        self.parts[2..] == [Complex64::ZERO; 3]
    }
}

impl Material {
    /// Along axes that are turned by this many degrees from the map's.
    #[inline]
    pub fn tilted(&self, relaxation: &Relaxation, turn: f64) -> TiltedStiffness {
        let Stiffness { c11, c12, c13, c33, c55, c66 } = self.stiffness(relaxation);
        if [self[Epsilon], self[Delta], self[Gamma]] == [0.0; 3] {
            return TiltedStiffness { axis: [0.0; 3], parts: [c12, c66, 0.0.into(), 0.0.into(), 0.0.into()] };
        }
        let of_angle = |degrees: f64| if degrees == 0.0 { (0.0, 1.0) } else { degrees.to_radians().sin_cos() };
        let [(out, down), (aside, across)] = [self[Tilt], self[Azimuth] - turn].map(of_angle);
        let parts = [c12, c66, c13 - c12, c55 - c66, c11 + c33 - 2.0 * c13 - 4.0 * c55];
        TiltedStiffness { axis: [out * across, out * aside, down], parts }
    }

    #[inline(always)]
    pub fn stiffness(&self, relaxation: &Relaxation) -> Stiffness {
        let c33 = self[Density] * self[Velocity].powi(2) * relaxation.factor(self.loss(Q));
        let (c11, c55) =
            (c33 * (1.0 + 2.0 * self[Epsilon]), self[Density] * self[Vs].powi(2) * relaxation.factor(self.loss(Qs)));
        // A cell that resampling has made a fluid may have its rock's δ.
        let delta = if self.is_solid() { self[Delta] } else { self[Delta].min(self[Epsilon]) };
        let coupling = if delta == 0.0 { Complex64::ONE } else { (1.0 + 2.0 * delta * c33 / (c33 - c55)).sqrt() };
        let c66 = c55 * (1.0 + 2.0 * self[Gamma]);
        Stiffness { c11, c12: c11 - 2.0 * c66, c13: (c33 - c55) * coupling - c55, c33, c55, c66 }
    }

    /// A bound on the speed of its P waves, or else of its SH waves, in any direction and at any frequency.
    pub fn fastest(&self, relaxation: &Relaxation, is_sh: bool) -> f64 {
        let (speed, quality, anisotropy) =
            if is_sh { (Vs, Qs, self[Gamma]) } else { (Velocity, Q, self[Epsilon].max(self[Delta])) };
        let stiffening = relaxation.unrelaxed(relaxation.factor(self.loss(quality)));
        self[speed] * (stiffening * (1.0 + 2.0 * anisotropy.max(0.0))).sqrt()
    }

    /// Of the body waves that a job follows. A vertical plane has either SH waves, or P and SV waves.
    pub fn slowest(&self, space: Space, is_sh: bool) -> f64 {
        match (space, self.is_solid()) {
            (Space::Volume, true) => self.slowest_p_sv().min(self.slowest_sh()),
            (Space::Plane, true) if is_sh => self.slowest_sh(),
            _ => self.slowest_p_sv(),
        }
    }

    fn slowest_p_sv(&self) -> f64 {
        if !self.is_solid() {
            return self[Velocity] * (1.0 + 2.0 * self[Epsilon].min(self[Delta]).min(0.0)).sqrt();
        } else if self[Delta] <= self[Epsilon] {
            return self[Vs];
        }
        // SV at 45°.
        let Stiffness { c11, c13, c33, c55, .. } = self.stiffness(&Relaxation::default());
        let twice = (c11 + c33).re / 2.0 + c55.re - ((c11 - c33).re / 2.0).hypot((c13 + c55).re);
        (twice / (2.0 * self[Density])).sqrt().min(self[Vs])
    }

    fn slowest_sh(&self) -> f64 {
        self[Vs] * (1.0 + 2.0 * self[Gamma].min(0.0)).sqrt()
    }

    /// Whether every strain stores energy. In a fluid, none may release any.
    pub fn is_stable(&self) -> bool {
        if !self.is_solid() {
            return self[Delta] > -0.5 && self[Epsilon] >= self[Delta];
        }
        let Stiffness { c11, c13, c33, c66, .. } = self.stiffness(&Relaxation::default());
        c13.im == 0.0 && c66.re > 0.0 && (c11 - c66).re * c33.re > c13.re.powi(2)
    }
}
