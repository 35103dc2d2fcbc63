// TopmetalSe's two token registers, and an ADC that is three clocks late.
// A pixel reads 2 * row + column % 7, and 255 stands for no pixel or more than one.
module topmetal (
    input        clock, token_reset, row_enable, row_data, column_enable, column_data,
    output [7:0] data
);
    reg [99:0] rows = 100'h1234_5678, columns = ~100'd0;
    reg [23:0] pipeline;

    wire       one   = $onehot(rows) && $onehot(columns);
    wire [7:0] level = one ? 2 * $clog2(rows) + $clog2(columns) % 7 : 255;

    always @(posedge clock) begin
        if (row_enable) rows <= {rows[98:0], row_data};
        if (column_enable) columns <= {columns[98:0], column_data};
        if (token_reset) {rows, columns} <= 0;
        pipeline <= {pipeline[15:0], level};
    end

    assign #12 data = pipeline[23:16];
endmodule
