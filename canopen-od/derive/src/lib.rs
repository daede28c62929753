//! The derive macros of canopen-od.
