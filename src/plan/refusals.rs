//! Learns which words a controller's firmware will not give, by halving the requests it refuses.

use std::collections::BTreeSet;

use crate::model::Span;

#[derive(Debug, Default)]
pub struct Refusals {
    /// Whether anything has been refused, which makes padding with unproven words unwise.
    pub wary: bool,
    /// The runs of words that have been read.
    proven: Vec<Span>,
    /// Addresses that begin a request: none may hold both this word and the one before it.
    cuts: BTreeSet<usize>,
    /// Atoms refused on their own: once, and twice.
    suspect: BTreeSet<Span>,
    unreadable: BTreeSet<Span>,
}

impl Refusals {
    pub fn prove(&mut self, span: Span) {
        if self.proven_around(span).is_none() {
            self.proven = Span::merge(self.proven.iter().copied().chain([span]), 1);
        }
        self.suspect.retain(|atom| !span.covers(*atom));
    }

    pub fn proven_around(&self, span: Span) -> Option<Span> {
        self.proven.iter().copied().find(|run| run.covers(span))
    }

    pub fn learn(&mut self, refused: Span, atoms: &[Span]) {
        let inside: Vec<Span> = atoms.iter().copied().filter(|atom| refused.covers(*atom)).collect();
        match inside[..] {
            [] => {}
            [atom] if self.suspect.insert(atom) => {}
            [atom] => _ = self.unreadable.insert(atom),
            _ => _ = self.cuts.insert(inside[inside.len() / 2].start),
        }
    }

    /// The requests that get what can be got of `span`.
    pub fn pieces(&self, span: Span, atoms: &[Span]) -> Vec<Span> {
        let mut pieces: Vec<Span> = Vec::new();
        let mut broken = true;
        for &atom in atoms.iter().filter(|atom| span.covers(**atom)) {
            match pieces.last_mut() {
                _ if self.unreadable.contains(&atom) => {}
                Some(piece) if !broken && !self.cuts.contains(&atom.start) => *piece = piece.join(atom),
                _ => pieces.push(atom),
            }
            broken = self.unreadable.contains(&atom);
        }
        pieces
    }

    /// The unreadable words, with neighbouring atoms joined.
    pub fn unreadable(&self, atoms: &[Span]) -> Vec<Span> {
        let refused = |atom: &Span| self.unreadable.contains(atom);
        let runs = atoms.chunk_by(|a, b| refused(a) == refused(b)).filter(|run| refused(&run[0]));
        runs.map(|run| run[0].join(run[run.len() - 1])).collect()
    }
}
