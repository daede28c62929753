# Compares measurements, row<TAB>column<TAB>number, with the tables of the page given before them.
# A column's target is in the column of the same name with " target" after it.

function complain(text) {
    print "error: " text >"/dev/stderr"
    failed = 1
}

FNR == NR {
    if (!/^\|/) { in_table = 0; next }
    gsub(/[`,]/, "")
    count = split($0, cells, / *\| */)
    for (i = 3; i < count; i++) {
        if (!in_table) headings[i] = tolower(cells[i])
        else if (cells[i] ~ /^[0-9]+$/) recorded[cells[2], headings[i]] = cells[i] + 0
    }
    in_table = 1
    next
}

{
    split($0, fields, "\t")
    row = fields[1]; column = fields[2]; value = fields[3] + 0
    measured[row, column]; columns[column]
    if (value <= 0) complain(row ", " column ": no measurement")
    else if (!((row, column) in recorded)) complain(row ", " column ": " value " is not recorded")
    else if ((row, column " target") in recorded && value > recorded[row, column " target"])
        complain(row ", " column ": " value " misses the target of " recorded[row, column " target"])
    else if (value > 1.05 * recorded[row, column])
        complain(row ", " column ": " value " is more than 5 % over the recorded " recorded[row, column])
}

END {
    for (key in recorded) {
        split(key, fields, SUBSEP)
        if (fields[2] in columns && !(key in measured)) complain(fields[1] ", " fields[2] ": was not measured")
    }
    exit failed
}
