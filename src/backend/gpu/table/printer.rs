//! Prints a pass's instructions as the WGSL function `update`, which the files of `shaders/table` call.

use std::collections::HashMap;
use std::sync::Arc;

use strum::VariantArray;

use crate::backend::gpu::queue::shape::{KernelKind, TILE_COLUMNS};
use crate::backend::gpu::shader::{Kernel, LANES, TABLE_BUFFERS, constant};
use crate::grid::{AXIS_NAMES, X, Y, Z};
use crate::operator::program::coupling::Coupling;
use crate::operator::program::{Array, Band, Instruction, Pass, Product, Program, Role, Scalar, Scope, Stencil, Value};
use crate::operator::storage::state::Family;

/// In the order of the shaders' table.
pub const FAMILIES: [(Family, &str); 7] = [
    (Family::Fields, "FIELDS"),
    (Family::Memories(0), "X_MEMORIES"),
    (Family::Memories(1), "Y_MEMORIES"),
    (Family::Memories(2), "Z_MEMORIES"),
    (Family::Coefficients, "COEFFICIENTS"),
    (Family::Plain, "PLAIN"),
    (Family::Packed, "PACKED"),
];

/// In `stencil.wgsl`.
fn function_of(stencil: Stencil) -> &'static str {
    match stencil {
        Stencil::Second => "second",
        Stencil::Forward => "forward",
        Stencil::Backward => "backward",
        Stencil::PmlForward => "pml_forward",
        Stencil::PmlBackward => "pml_backward",
        Stencil::InterpolateForward => "interpolate_forward",
        Stencil::InterpolateBackward => "interpolate_backward",
        Stencil::Centred => "centred",
    }
}

pub fn binding_of(array: Array) -> usize {
    2 * array.role as usize + usize::from(array.family == Family::Memories(X))
}

fn name_in<T: PartialEq>(names: &[(T, &'static str)], of: T) -> &'static str {
    names.iter().find(|(known, _)| *known == of).map_or("", |(_, name)| name)
}

/// A pass as a kernel. Its text has the stencils' weights and no other number of the model or the step, so it is compiled once.
pub struct Printed {
    pub kernel: Kernel,
    pub kind: KernelKind,
    /// How many pieces of it may each have a workgroup.
    pub parts: usize,
    /// What the kernel expects in `job.scalars`.
    pub scalars: Vec<Scalar>,
    pub arrays: Vec<Array>,
}

struct Printer<'a> {
    program: &'a Program,
    text: String,
    /// Along each axis, the field whose line the walk hands over.
    lines: [Option<Array>; 3],
    scalars: Vec<Scalar>,
    /// The name that holds each array's value at the cell, once it has been loaded or assigned.
    held: HashMap<Array, String>,
    names: usize,
}

/// With `has_tiles`, velocities and stresses take their neighbours along y from workgroup memory.
pub fn print(program: &Program, pass: &Pass, has_tiles: bool) -> Printed {
    let mut printer =
        Printer { program, text: String::new(), lines: [None; 3], scalars: Vec::new(), held: HashMap::new(), names: 0 };
    (0..program.temporaries).for_each(|index| printer.line(format!("var t{index}: lanes;")));
    let couplings =
        pass.instructions().map(|step| if let Instruction::Coupling(all) = step { Some(&**all) } else { None });
    let laplacian = pass
        .instructions()
        .find_map(|step| if let Instruction::Laplacian { of, .. } = step { Some(*of) } else { None });
    let (kind, parts, walk) = match (couplings.collect::<Option<Vec<_>>>(), laplacian) {
        (Some(couplings), _) => {
            let walk =
                [include_str!("../../../../shaders/table/staggered.wgsl"), &printer.parts(&couplings, has_tiles)]
                    .concat();
            (if has_tiles { KernelKind::Staggered } else { KernelKind::March }, couplings.len(), walk)
        }
        (None, Some(of)) => {
            (printer.lines, printer.held) = ([Some(of); 3], [(of, "star.x.here".into())].into());
            printer.groups(pass);
            let walk =
                constant("MARCHED", format!("{}u", of.index)) + include_str!("../../../../shaders/table/tiles.wgsl");
            (KernelKind::Tiles, 1, walk)
        }
        (None, None) => {
            printer.groups(pass);
            (KernelKind::March, 1, include_str!("../../../../shaders/table/march.wgsl").into())
        }
    };

    let writes_input = pass.writes(|array| array.role == Role::Input);
    let mut source = constant("SCALARS", printer.scalars.len().div_ceil(LANES).max(1));
    for &stencil in Stencil::VARIANTS {
        for (index, weight) in stencil.weights(&program.weights).into_iter().enumerate() {
            source += &constant(&format!("{}_{index}", function_of(stencil).to_uppercase()), format!("{weight:e}"));
        }
    }
    source += include_str!("../../../../shaders/table/family.wgsl");
    source += include_str!("../../../../shaders/table/pass.wgsl");
    source += include_str!("../../../../shaders/table/stencil.wgsl");
    source += &constant("TILE_COLUMNS", format!("{}u", if kind.is_tiled() { TILE_COLUMNS } else { 1 }));
    source += &walk;
    source += &format!(
        "fn update(part: u32, cell: vec3<u32>, star: Star) {{\n    let job = &slots[member].parameters;\n{}}}\n",
        printer.text
    );
    Printed {
        kernel: Kernel::Table { source: Arc::from(source), writes_input },
        kind,
        parts,
        scalars: printer.scalars,
        arrays: pass.arrays(),
    }
}

impl Printer<'_> {
    fn line(&mut self, text: String) {
        self.text += &format!("    {text}\n");
    }

    /// Prints each as a part, and gives the function that walks them.
    fn parts(&mut self, couplings: &[&Coupling], has_tiles: bool) -> String {
        let mut walk = "fn walk_parts(turn: u32, turns: u32, first: vec3<u32>, local: u32) {\n".to_owned();
        for (part, &coupling) in couplings.iter().enumerate() {
            let along = |axis: usize| coupling.inputs.iter().find(|input| input.axis == axis).map(|input| input.of);
            (self.lines, self.held) = ([along(X), along(Y).filter(|_| has_tiles), None], HashMap::new());
            self.line(format!("if part == {part}u {{"));
            let alone = vec![(Scope::Everywhere, vec![Instruction::Coupling(Box::new(coupling.clone()))])];
            self.groups(&Pass { groups: alone, ..Pass::default() });
            self.line("}".into());
            let [marched, tiled] =
                [X, Y].map(|axis| self.lines[axis].map_or("NONE".into(), |of| format!("{}u", of.index)));
            walk +=
                &format!("    if {part}u % turns == turn {{ march({part}u, {marched}, {tiled}, first, local); }}\n");
        }
        walk + "}\n"
    }

    fn groups(&mut self, pass: &Pass) {
        pass.spelt_out().groups.iter().for_each(|(scope, instructions)| self.group(*scope, instructions));
    }

    fn group(&mut self, scope: Scope, instructions: &[Instruction]) {
        let condition = match scope {
            Scope::Everywhere => None,
            Scope::Layers(axis) => Some(format!("in_layers(cell).{}", AXIS_NAMES[axis])),
            Scope::Surface => Some("cell.z < 2u".into()),
        };
        let before = self.held.clone();
        condition.iter().for_each(|condition| self.line(format!("if {condition} {{")));
        for (index, instruction) in instructions.iter().enumerate() {
            self.instruction(instruction, &instructions[index + 1..]);
        }
        if condition.is_some() {
            self.line("}".into());
            self.held.retain(|array, name| before.get(array) == Some(name));
        }
    }

    fn instruction(&mut self, instruction: &Instruction, later: &[Instruction]) {
        match *instruction {
            Instruction::Coupling(_) | Instruction::MemoryUpdate(_) => unreachable!("it has been spelt out"),
            Instruction::Laplacian { into, of, rows } => {
                let [x, y, z] = [0, 1, 2].map(|axis| self.neighbours(of, axis));
                let rows = rows.map_or(["lanes(1.0)".into(), "lanes(SECOND_0)".into()], |first| {
                    [first, first + 1].map(|index| self.value(Value::Profile(index)))
                });
                self.line(format!("t{into} += laplacian(Star({x}, {y}, {z}), {});", rows.join(", ")));
            }
            Instruction::Derive { into, plus, of, stencil, axis } => {
                let plus = plus.map_or(String::new(), |plus| format!(" + t{plus}"));
                self.line(format!("t{into} = {}({}){plus};", function_of(stencil), self.neighbours(of, axis)));
            }
            Instruction::Band { into, of, band: Band { profile, count, mask: Some(mask), .. }, .. } => {
                let function = if count > 13 { "wide_closure" } else { "closure" };
                let sum = format!("{function}({}, {profile}u, cell.z)", place(of));
                self.line(format!("if row_profile({mask}u, cell.z).x != 0.0 {{ t{into} = {sum}; }}"));
            }
            Instruction::Band { into, of, axis, band } => {
                let line = self.name("line", self.neighbours(of, axis));
                let term = |(ahead, profile): (isize, usize)| {
                    let point = ["m2", "m1", "here", "p1", "p2"][(ahead + 2) as usize];
                    format!("{} * {line}.{point}", self.value(Value::Profile(profile)))
                };
                let sum = Vec::from_iter(band.taps().map(term)).join(" + ");
                self.line(format!("t{into} = {sum};"));
            }
            Instruction::Correct { into, of, ref rows } => {
                for (tap, weights) in rows {
                    let lanes = |first: usize| {
                        let weights: Vec<String> =
                            weights[first..][..LANES].iter().map(|weight| format!("{weight:e}")).collect();
                        format!("lanes({})", weights.join(", "))
                    };
                    let below =
                        format!("input[input_base + {} - cell.z + {}u][{}]", place(of), tap / LANES, tap % LANES);
                    self.line(format!("t{into} += select({}, {}, cell.z == 1u) * {below};", lanes(0), lanes(LANES)));
                }
            }
            Instruction::Assign { to, ref terms } => {
                let (mut terms, products): (Vec<&Product>, Vec<_>) =
                    terms.iter().partition(|term| term.factor.is_none());
                let last = terms.len().saturating_sub(1);
                terms.splice(last..last, products);
                let sum = terms.into_iter().map(|term| self.product(term)).collect::<Vec<_>>().join(" + ");
                let sum = if sum.is_empty() { "lanes()".into() } else { sum };
                let Value::Array(array) = to else {
                    let name = self.value(to);
                    return self.line(format!("{name} = {sum};"));
                };
                let name = self.hold(array, sum);
                if !later.iter().any(|step| matches!(step, Instruction::Assign { to: again, .. } if *again == to)) {
                    self.line(format!("{} = {name};", element(array)));
                }
            }
        }
    }

    /// A `Line` of the input.
    fn neighbours(&self, of: Array, axis: usize) -> String {
        let stride = format!("job.families[{}].{}", name_in(&FAMILIES, of.family), ["x_stride", "y_stride", ""][axis]);
        match axis {
            _ if Some(of) == self.lines[axis] => format!("star.{}", AXIS_NAMES[axis]),
            Z => format!("along({})", place(of)),
            _ if of.family == Family::Memories(X) => format!("across_x_memory({}, {stride})", place(of)),
            _ => format!("across({}, {stride})", place(of)),
        }
    }

    fn product(&mut self, &Product { scalar, factor, value }: &Product) -> String {
        let mut text = self.value(value);
        if let Some(factor) = factor {
            text = format!("({} * {text})", self.value(factor));
        }
        match scalar {
            Scalar::ONE => text,
            Scalar(-1.0, None) => format!("-{text}"),
            _ => {
                let index = self.scalars.iter().position(|known| *known == scalar).unwrap_or(self.scalars.len());
                self.scalars.extend((index == self.scalars.len()).then_some(scalar));
                format!("job.scalars[{}][{}] * {text}", index / LANES, index % LANES)
            }
        }
    }

    fn value(&mut self, value: Value) -> String {
        match value {
            Value::Temporary(index) => format!("t{index}"),
            Value::Profile(index) => match self.program.profiles[index].0 {
                Z => format!("row_profile({index}u, cell.z)"),
                axis => format!("column_profile({index}u, cell.{})", AXIS_NAMES[axis]),
            },
            Value::Array(array) => self.held.get(&array).cloned().unwrap_or_else(|| self.hold(array, element(array))),
        }
    }

    fn name(&mut self, kind: &str, value: String) -> String {
        self.names += 1;
        let name = format!("{kind}_{}", self.names);
        self.line(format!("let {name} = {value};"));
        name
    }

    fn hold(&mut self, array: Array, value: String) -> String {
        let name = self.name(TABLE_BUFFERS[binding_of(array)], value);
        self.held.insert(array, name.clone());
        name
    }
}

fn place(Array { family, index, .. }: Array) -> String {
    let cell =
        if let Family::Memories(axis) = family { format!("without_inner({axis}u, cell)") } else { "cell".into() };
    format!("place({}, {index}u, {cell})", name_in(&FAMILIES, family))
}

fn element(array: Array) -> String {
    format!("{0}[{0}_base + {1}]", TABLE_BUFFERS[binding_of(array)], place(array))
}
