//! How a grid lies on the map.

use super::space::{Position, Space, X, Y, Z};

/// How the model's axes lie on the map.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Rotation {
    /// From the map's x towards its y.
    pub degrees: f64,
    /// The x and y that both share.
    pub pivot: [f64; 2],
}

impl Rotation {
    fn turn(&self, sign: f64, point: Position) -> Position {
        if self.degrees == 0.0 {
            return point;
        }
        let (sin, cos) = (sign * self.degrees).to_radians().sin_cos();
        let [x, y] = [X, Y].map(|axis| point[axis] - self.pivot[axis]);
        [self.pivot[X] + cos * x - sin * y, self.pivot[Y] + sin * x + cos * y, point[Z]]
    }

    /// A point of the map along the model's axes.
    pub fn local(&self, point: Position) -> Position {
        self.turn(-1.0, point)
    }

    /// A direction of the map along the model's axes.
    pub fn local_direction(&self, direction: Position) -> Position {
        Self { pivot: [0.0; 2], ..*self }.local(direction)
    }

    pub fn on_map(&self, local: Position) -> Position {
        self.turn(1.0, local)
    }

    /// Where the column of a point along the model's axes lies on the map, for a message.
    pub fn show_column(&self, space: Space, local: Position) -> String {
        let [x, y, _] = self.on_map(local).map(|metres| (metres * 100.0).round() / 100.0);
        if space == Space::Volume { format!("x = {x}, y = {y}") } else { format!("x = {x}") }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Line {
    /// A point of the map, and the model's x there.
    pub start: [f64; 2],
    pub x: f64,
    /// Of length 1.
    pub direction: [f64; 2],
}

impl Line {
    pub const ALONG_X: Self = Self { start: [0.0; 2], x: 0.0, direction: [1.0, 0.0] };

    /// `from` has this `x`.
    pub fn through(from: [f64; 2], to: [f64; 2], x: f64) -> Option<Self> {
        let length = (to[X] - from[X]).hypot(to[Y] - from[Y]);
        length.is_normal().then(|| Self {
            start: from,
            x,
            direction: [X, Y].map(|axis| (to[axis] - from[axis]) / length),
        })
    }

    pub fn project(&self, point: Position) -> Position {
        let along = [X, Y].map(|axis| (point[axis] - self.start[axis]) * self.direction[axis]);
        [self.x + along[X] + along[Y], 0.0, point[Z]]
    }

    pub fn on_map(&self, x: f64) -> [f64; 2] {
        [X, Y].map(|axis| self.start[axis] + (x - self.x) * self.direction[axis])
    }

    pub fn aside(&self, point: Position) -> f64 {
        (point[Y] - self.start[Y]) * self.direction[X] - (point[X] - self.start[X]) * self.direction[Y]
    }
}
