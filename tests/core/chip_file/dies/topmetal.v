// TopmetalSe's two token registers, and an ADC that is three clocks late.
// A pixel reads 2 * row + column % 7, and 255 stands for no pixel or more than one.
// A DAC8568 gives its biases. Unless each is as published, to 1 mV, a pixel reads 100 * bias 3.
module topmetal (
    input        clock, token_reset, row_enable, row_data, column_enable, column_data,
    input        sclk, din, sync,
    output [7:0] data
);
    reg [99:0] rows = 100'h1234_5678, columns = ~100'd0;
    reg [23:0] pipeline;

    reg [31:0] command;
    reg        has_reference;
    integer    received, mv [0:7];

    always @(negedge sync) received = 0;
    always @(negedge sclk) if (!sync) begin
        command = {command[30:0], din};
        received = received + 1;
        if (received == 32 && command[31:24] == 8) has_reference = command[0];
        if (received == 32 && command[31:24] == 3)
            mv[command[22:20]] = int'(command[19:4] * 2500.0 / 65536);
    end

    wire       biased = has_reference && mv[0] == 300 && mv[1] == 1500 && mv[2] == 1140
                     && mv[3] == 696 && mv[4] == 1143 && mv[5] == 500 && mv[6] == 300 && mv[7] == 1000;
    wire       one    = $onehot(rows) && $onehot(columns);
    wire [7:0] level  = !biased ? mv[3] / 10 : one ? 2 * $clog2(rows) + $clog2(columns) % 7 : 255;

    always @(posedge clock) begin
        if (row_enable) rows <= {rows[98:0], row_data};
        if (column_enable) columns <= {columns[98:0], column_data};
        if (token_reset) {rows, columns} <= 0;
        pipeline <= {pipeline[15:0], level};
    end

    assign #12 data = pipeline[23:16];
endmodule
