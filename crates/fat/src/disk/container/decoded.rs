//! Compressed data as a device, decoded when it is first read.
//!
//! The data is a row of blocks, each of which can be decoded only from its start. A file with no
//! index is one block, of unknown length. What is decoded goes to a spool, from which every read is
//! served. One block at a time is under way, and it is finished before another is begun: so nothing
//! is decoded twice, and there is one dictionary in memory.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Observer, damaged, read_only, unsupported};
use crate::compression::Decoder;
use crate::disk::device::{
    Container, Decoding, Device, Spool, TRANSFER_SIZE, Window, WindowReader,
};
use crate::error::{Damage, Error, Result, describe};
use crate::parallel;
use crate::units::{ByteSize, Extent, MIB, narrow};
use crate::warning::Warning;

/// Decoding goes on past the next multiple of this, which is where the zstd frames that we write
/// have their checksums.
const STEP: u64 = 8 * MIB;
/// The checksum at the end of a block is waited for if it is no further off than both of these.
const NEAR_IN_INPUT: u64 = 16 * MIB;
const NEAR_IN_OUTPUT: u64 = 256 * MIB;

type StartDecoder = dyn Fn(WindowReader) -> io::Result<Box<dyn Decoder>> + Send + Sync;

pub(super) struct Block {
    /// Where it lies in the file.
    pub input: Extent,
    pub length: Option<u64>,
    pub start_decoder: Box<StartDecoder>,
}

pub(super) struct Decoded {
    name: &'static str,
    file: Window,
    /// Each with the bytes that it decodes to, which for an unknown length reach to the limit.
    blocks: Vec<(Extent, Block)>,
    spool: Spool,
    observer: Arc<dyn Observer>,
    state: Mutex<State>,
    end: Mutex<End>,
}

struct State {
    outcomes: Vec<Option<Result<(), Failure>>>,
    current: Option<UnderWay>,
    /// What was kept when all the rest was only checked.
    kept: Vec<Extent>,
}

#[derive(Clone, Copy)]
struct End {
    offset: Option<u64>,
    is_cut_off: bool,
    has_trailing_data: bool,
}

/// An `io::Error` that can be given out again, since every later read of its block fails too.
type Failure = (io::ErrorKind, String);

/// A block that has been begun.
struct UnderWay {
    index: usize,
    decoder: Box<dyn Decoder>,
    /// A second handle on the decoder's input, which tells how far it has come.
    input: WindowReader,
    position: u64,
    /// Where the last of its bytes ends that anyone has read.
    read_end: u64,
    buffer: Vec<u8>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Decoded {
    pub fn new(
        name: &'static str,
        file: Window,
        blocks: Vec<Block>,
        max_size: u64,
        observer: Arc<dyn Observer>,
    ) -> Result<Self> {
        let size =
            (blocks.iter()).try_fold(0u64, |sum, block| Some(sum.saturating_add(block.length?)));
        if size.is_some_and(|size| size > max_size) {
            return Err(unsupported(name, too_large(max_size)));
        }
        let mut end = 0;
        let place = |block: Block| {
            let offset = end;
            end += block.length.unwrap_or(max_size);
            (Extent::between(offset, end), block)
        };
        Ok(Self {
            name,
            file,
            state: Mutex::new(State {
                outcomes: vec![None; blocks.len()],
                current: None,
                kept: Vec::new(),
            }),
            blocks: blocks.into_iter().map(place).collect(),
            spool: Spool::new(max_size)?,
            observer,
            end: Mutex::new(End {
                offset: size,
                is_cut_off: false,
                has_trailing_data: false,
            }),
        })
    }

    /// Decodes the start, which for a small file is all of it, and then tells its size.
    pub fn into_window(self, is_cut_off: bool) -> Result<Window> {
        self.decode(Extent::between(0, 1))?;
        if is_cut_off {
            self.note_cut_off();
        }
        Ok(Window::of_container(Arc::new(self)))
    }

    fn note_cut_off(&self) {
        if !std::mem::replace(&mut lock(&self.end).is_cut_off, true) {
            self.observer.warn(&Warning::CutOff { format: self.name });
        }
    }

    fn error(&self, (kind, reason): &Failure) -> Error {
        use io::ErrorKind::{
            InvalidData, InvalidInput, Other, QuotaExceeded, UnexpectedEof, Unsupported,
        };
        match kind {
            QuotaExceeded | Unsupported => unsupported(self.name, reason),
            InvalidData | InvalidInput | UnexpectedEof | Other => damaged(self.name, reason),
            _ => Error::Io(io::Error::new(*kind, reason.clone())),
        }
    }

    fn decode(&self, wanted: Extent) -> Result<()> {
        let state = &mut *lock(&self.state);
        if state.kept.iter().any(|kept| kept.contains(wanted)) {
            return Ok(());
        }
        let first = (self.blocks).partition_point(|(output, _)| output.end() <= wanted.offset);
        let touched = (first..self.blocks.len())
            .take_while(|&index| self.blocks[index].0.offset < wanted.end());
        for index in touched {
            if state.outcomes[index].is_none() {
                self.decode_block(state, index, wanted.end().next_multiple_of(STEP) + 1)?;
            }
            if let Some(current) = state
                .current
                .as_mut()
                .filter(|current| current.index == index)
            {
                current.read_end = current.read_end.max(wanted.end());
            }
            self.require_no_failure(state, index)?;
        }
        Ok(())
    }

    fn require_no_failure(&self, state: &State, index: usize) -> Result<()> {
        match &state.outcomes[index] {
            Some(Err(failure)) => Err(self.error(failure)),
            _ => Ok(()),
        }
    }

    fn decode_block(&self, state: &mut State, index: usize, goal: u64) -> Result<()> {
        if state
            .current
            .as_ref()
            .is_none_or(|current| current.index != index)
        {
            let previous = state.current.as_ref().map(|current| current.index);
            self.go_on(state, u64::MAX)?;
            // Some of that block has been handed out already.
            previous.map_or(Ok(()), |previous| self.require_no_failure(state, previous))?;
            match self.begin(index) {
                Ok(block) => state.current = Some(block),
                Err(cause) => state.outcomes[index] = Some(Err(failure(&cause))),
            }
        }
        if state
            .current
            .as_ref()
            .is_some_and(|current| current.position < goal)
        {
            self.go_on(state, goal)?;
            if state
                .current
                .as_ref()
                .is_some_and(|current| self.may_end_soon(current))
            {
                self.go_on(state, goal + NEAR_IN_OUTPUT)?;
            }
        }
        Ok(())
    }

    fn is_unchecked(&self, current: &UnderWay) -> bool {
        current.read_end > self.blocks[current.index].0.offset + current.decoder.checked()
    }

    fn may_end_soon(&self, current: &UnderWay) -> bool {
        let (output, block) = &self.blocks[current.index];
        current.input.remaining() <= NEAR_IN_INPUT
            && (block.length.is_none() || output.end() - current.position <= NEAR_IN_OUTPUT)
    }

    fn begin(&self, index: usize) -> io::Result<UnderWay> {
        let (output, block) = &self.blocks[index];
        let input = self.file.part(block.input).reader();
        Ok(UnderWay {
            index,
            decoder: (block.start_decoder)(input.clone())?,
            input,
            position: output.offset,
            read_end: 0,
            buffer: vec![0; TRANSFER_SIZE],
        })
    }

    /// Takes the block that is under way as far as `goal`, and notes how it ends if it does.
    fn go_on(&self, state: &mut State, goal: u64) -> Result<()> {
        if let Some(current) = &mut state.current
            && let Some(outcome) = self.run(current, goal, Decoding::Keep)?
        {
            state.outcomes[current.index] = Some(outcome);
            state.current = None;
        }
        Ok(())
    }

    /// Fails only if the observer asks to stop.
    fn run(
        &self,
        block: &mut UnderWay,
        goal: u64,
        decoding: Decoding,
    ) -> Result<Option<Result<(), Failure>>> {
        let (start, mut remaining) = (block.position, block.input.remaining());
        while block.position < goal {
            match self.step(block, decoding) {
                Ok(true) => {}
                Ok(false) => return Ok(Some(Ok(()))),
                Err(cause) => return Ok(Some(Err(failure(&cause)))),
            }
            // Only the decoding of a whole block is a stage of the work. The rest is part of a read.
            let consumed = remaining - block.input.remaining();
            remaining -= consumed;
            if decoding != Decoding::Keep {
                self.observer.advance(consumed)?;
            } else if block.position - start > 2 * STEP {
                self.observer.advance(0)?;
            }
        }
        Ok(None)
    }

    /// Decodes some more, and tells whether the block goes on.
    fn step(&self, current: &mut UnderWay, decoding: Decoding) -> io::Result<bool> {
        let (output, block) = &self.blocks[current.index];
        let count = match current.decoder.read(&mut current.buffer) {
            Err(cause)
                if cause.kind() == io::ErrorKind::UnexpectedEof && block.length.is_none() =>
            {
                self.note_cut_off();
                0
            }
            count => count?,
        };
        let end = current.position + count as u64;
        match block.length {
            None if count == 0 => {
                let mut known = lock(&self.end);
                known.offset = Some(end);
                known.has_trailing_data = current.decoder.has_trailing_data();
            }
            None if end > output.end() => {
                let reason = too_large(output.length);
                return Err(io::Error::new(io::ErrorKind::QuotaExceeded, reason));
            }
            Some(_) if end > output.end() || (count == 0 && end < output.end()) => {
                return Err(io::Error::other(
                    "its data has not the length that it states",
                ));
            }
            _ => {}
        }
        let decoded = Extent::between(current.position, end);
        let kept = match decoding {
            Decoding::Keep => decoded,
            Decoding::KeepOnly(wanted) => decoded.intersection(wanted),
        };
        if kept.length > 0 {
            let bytes =
                &current.buffer[narrow(kept.offset - decoded.offset)..][..narrow(kept.length)];
            self.spool.write_at(kept.offset, bytes)?;
        }
        current.position = end;
        Ok(count > 0)
    }
}

fn failure(cause: &io::Error) -> Failure {
    (cause.kind(), describe(cause))
}

pub(super) fn too_large(limit: u64) -> String {
    format!("it unpacks to more than the limit of {}", ByteSize(limit))
}

impl Device for Decoded {
    fn size(&self) -> u64 {
        lock(&self.end).offset.unwrap_or(self.spool.size())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let wanted = Extent::between(offset, offset + buffer.len() as u64);
        self.decode(wanted)?;
        if wanted.end() > self.size() {
            return Err(Error::from(Damage::PastEnd).into());
        }
        self.spool.read_at(offset, buffer)
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(read_only(self.name).into())
    }

    fn barrier(&self) -> io::Result<()> {
        Ok(())
    }
}

impl Container for Decoded {
    fn name(&self) -> &'static str {
        self.name
    }

    fn file(&self) -> Option<&Window> {
        Some(&self.file)
    }

    fn claim(&self) -> Result<()> {
        Err(read_only(self.name))
    }

    fn data_in(&self, extent: Extent) -> Vec<Extent> {
        if self.is_lazy() {
            vec![extent]
        } else {
            self.spool.data_in(extent)
        }
    }

    fn is_lazy(&self) -> bool {
        !(lock(&self.state).outcomes.iter()).all(|outcome| matches!(outcome, Some(Ok(()))))
    }

    fn is_size_known(&self) -> bool {
        lock(&self.end).offset.is_some()
    }

    /// Blocks need nothing of each other, so this takes several cores.
    fn decode_rest(&self, decoding: Decoding) -> Result<()> {
        let state = &mut *lock(&self.state);
        (0..self.blocks.len()).try_for_each(|index| self.require_no_failure(state, index))?;
        let mut current = state.current.take();
        let decoded_so_far = current
            .as_ref()
            .map(|current| Extent::between(self.blocks[current.index].0.offset, current.position));
        let waiting = (0..self.blocks.len()).filter(|&index| state.outcomes[index].is_none());
        let jobs: Vec<(usize, Option<UnderWay>)> = waiting
            .map(|index| (index, current.take_if(|current| current.index == index)))
            .collect();
        if decoding != Decoding::Keep {
            let remaining = jobs.iter().map(|(index, begun)| match begun {
                Some(begun) => begun.input.remaining(),
                None => self.blocks[*index].1.input.length,
            });
            self.observer.begin(remaining.sum());
        }
        parallel::for_each(jobs.into_iter(), |(), (index, begun)| {
            let begun = begun.map_or_else(|| self.begin(index), Ok);
            let mut block = begun.map_err(|cause| self.error(&failure(&cause)))?;
            match self.run(&mut block, u64::MAX, decoding)? {
                Some(Err(failure)) => Err(self.error(&failure)),
                _ => self.observer.advance(0),
            }
        })?;
        match decoding {
            Decoding::Keep => state.outcomes.fill(Some(Ok(()))),
            Decoding::KeepOnly(kept) => {
                state.kept = Extent::merged(decoded_so_far.into_iter().chain([kept]).collect())
            }
        }
        Ok(())
    }

    fn has_unchecked_reads(&self) -> bool {
        (lock(&self.state).current.as_ref()).is_some_and(|current| self.is_unchecked(current))
    }

    fn check_reads(&self) -> Result<()> {
        let state = &mut *lock(&self.state);
        (0..self.blocks.len()).try_for_each(|index| self.require_no_failure(state, index))?;
        let Some(mut current) = state.current.take_if(|current| self.is_unchecked(current)) else {
            return Ok(());
        };
        self.observer.begin(current.input.remaining());
        while self.is_unchecked(&current) {
            let goal = current.position + STEP;
            if let Some(outcome) = self.run(&mut current, goal, Decoding::ONLY_CHECK)? {
                return outcome.map_err(|failure| self.error(&failure));
            }
        }
        Ok(())
    }

    fn has_trailing_data(&self) -> bool {
        lock(&self.end).has_trailing_data
    }

    fn is_cut_off(&self) -> bool {
        lock(&self.end).is_cut_off
    }
}
