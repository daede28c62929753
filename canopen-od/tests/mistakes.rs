//! Mistakes that the compiler catches, with what it says and where it points.

#[test]
fn each_mistake_is_pointed_at() {
    trybuild::TestCases::new().compile_fail("tests/mistakes/*.rs");
}
