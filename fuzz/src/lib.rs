//! The fuzzers run the same code as the quick mutation test, on inputs that coverage guides.

#[path = "../../crates/fat/tests/suite/disk.rs"]
pub mod disk;
#[path = "../../crates/fat/tests/suite/exercise.rs"]
pub mod exercise;
#[path = "../../crates/fat/tests/suite/packaging.rs"]
pub mod packaging;
#[path = "../../crates/fat/tests/suite/support.rs"]
pub mod support;
