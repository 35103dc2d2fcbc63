// The MT9V034 with some of its registers. Its pixel clock lags its own, and nothing ties it to ours.
// A pixel reads (row + column + gain + the exposure's rows) % 1024, or the test value.
module mt9v034 (
    input            sysclk, reset_bar,
    inout            scl, sda,
    output           pixclk,
    output reg       line_valid, frame_valid,
    output reg [9:0] data
);
    reg [15:0] r [0:255];
    reg [7:0]  octet, called, pointer, upper;
    reg        was_scl, was_sda, pulls;
    integer    x, y, bits = -1;  // Since a start, with the acknowledgements.

    wire is_ours = called[7:1] == 7'h48;

    assign #7.3 pixclk = !sysclk;
    assign sda = pulls ? 1'b0 : 1'bz;

    always @(posedge sysclk) begin
        {was_scl, was_sda} <= {scl, sda};
        if (scl && was_scl && sda != was_sda) bits = sda ? -1 : 0;
        else if (scl && !was_scl && bits >= 0) begin
            octet = {octet[6:0], sda};
            bits = bits + 1;
            if (bits == 8) called = octet;
            if (bits == 17 && is_ours && !called[0]) pointer = octet;
            if (bits == 26) upper = octet;
            if (bits == 35 && is_ours && !called[0] && pointer != 0) r[pointer] = {upper, octet};
        end else if (!scl)
            pulls <= bits >= 8 && is_ours && (bits == 8 || !called[0] ? bits % 9 == 8
                   : bits < 26 && bits != 17 && !r[pointer][23 - bits + bits / 9]);

        x <= (x + 1) % (r[4] + r[5]);
        if (x + 1 == r[4] + r[5]) y <= (y + 1) % (r[3] + r[6]);
        frame_valid <= r[7][7] && y < r[3];
        line_valid  <= r[7][7] && y < r[3] && x >= 71 && x < 71 + r[4];
        data        <= r['h7F][13] && r['h7F][10] ? r['h7F] : y + x - 71 + r['h35] + r['h0B];
        if (!reset_bar) begin
            for (int k = 0; k < 256; k++) r[k] = 0;
            {r[0], r[3], r[4], r[5], r[6]} = {16'h1324, 16'd480, 16'd752, 16'd94, 16'd45};
            {x, y} <= 0;
        end
    end
endmodule
